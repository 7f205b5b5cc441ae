"""The faults that reach a user. Each message names the cause and the remedy."""


class BeamctlError(Exception):
    """Base of every error that beamctl raises on purpose."""

    exit_status = 1


class InputError(BeamctlError):
    """A flag, configuration or file is wrong."""

    exit_status = 2


class HardwareError(BeamctlError):
    """A board or meter failed. What is on the array is unknown until a beam is applied again."""

    exit_status = 3


class NoLinkError(BeamctlError):
    """The hardware works, but no peer stands out from the noise."""

    exit_status = 4


class Terminated(SystemExit):
    """A signal is stopping the program. Any other SystemExit from within a driver is that driver's fault."""
