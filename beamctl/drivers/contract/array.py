"""What an array is made of: the `[array]` table, which every driver receives."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.core.limits import MAX_PORTS, MAX_RF_CHAINS
from beamctl.core.settings import Carrier, Settings

_Spacing = Annotated[float, Field(ge=0.05, le=10)]


class ArraySpec(Settings):
    """A planar array. Seen from behind, column 0 is leftmost and row 0 is at the top.

    `port = polarization * columns * rows + column * rows + row`, and polarization 0 is V.
    """

    columns: int = Field(default=8, ge=1, le=MAX_PORTS, description="Elements across")
    rows: int = Field(default=16, ge=1, le=MAX_PORTS, description="Elements down")
    polarizations: int = Field(default=2, ge=1, le=2, description="Ports on each element; the first is V")
    spacing: tuple[_Spacing, _Spacing] = Field(
        default=(0.5, 0.5), description="Element pitch in wavelengths: horizontal, vertical"
    )
    wiring: Literal["fully-connected", "sub-array"] = Field(
        default="fully-connected", description="In a sub-array, chain n feeds the n-th equal run of ports"
    )
    rf_chains: int = Field(default=4, ge=1, le=MAX_RF_CHAINS, description="1 is an analog array")
    phase_bits: int = Field(default=4, ge=1, le=12, description="Resolution of each phase shifter")
    attenuator_bits: int = Field(
        default=0, ge=0, le=8, description="Resolution of each attenuator; 0 is none"
    )
    attenuator_step_db: float = Field(default=0.5, gt=0, le=60, description="Loss for each attenuator code")
    switches: bool = Field(default=False, description="Whether a phase shifter can be turned off")
    power_limit: Literal["total", "per-element"] = Field(
        default="total", description="Whether the sum of the ports' powers is limited, or each amplifier's"
    )
    frequency: Carrier = Field(default=28e9, description='Carrier, in hertz or with a unit: "28 GHz"')

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.ports > MAX_PORTS:
            raise ValueError(
                f"columns × rows × polarizations is {self.ports} ports; the limit is {MAX_PORTS}"
            )
        if self.wiring == "sub-array" and self.ports % self.rf_chains:
            raise ValueError(
                f"a sub-array needs rf_chains to divide its {self.ports} ports, and {self.rf_chains} does not"
            )
        return self

    @property
    def elements(self) -> int:
        return self.columns * self.rows

    @property
    def ports(self) -> int:
        return self.elements * self.polarizations

    @property
    def wired(self) -> np.ndarray:
        """Whether each chain reaches each port, shape (rf_chains, ports)."""
        if self.wiring == "fully-connected":
            return np.ones((self.rf_chains, self.ports), bool)
        return np.repeat(np.eye(self.rf_chains, dtype=bool), self.ports // self.rf_chains, axis=1)
