"""Reading the configuration and the tokens again, with the beam on the air. A bad file changes nothing."""

import re
import threading
from pathlib import Path
from typing import Any

from beamctl.controller.bench.opening.connect import require_usable
from beamctl.controller.bench.opening.registry import Role, driver_class, driver_options
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.daemon.node.keeping import check_tracking
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.access import Access
from beamctl.controller.storage.applied_calibration import AppliedCalibration, load_applied
from beamctl.core.errors import BeamctlError, InputError
from beamctl.core.settings import resolve_path

_ROLES: tuple[Role, ...] = ("board", "meter", "receiver", "source")
_LIVE_TABLES = {
    "sector",
    "codebook",
    "link",
    "calibration",
    "tracking",
    "daemon",
    "operating",
    "signal_source",
    *_ROLES,
}
_FIXED_KEYS = {
    "operating": ("frequency", "mode"),
    "daemon": ("listen", "state_file", "history_days", "log_format"),
    "board": ("driver",),
}
_CREDENTIAL_KEY = re.compile(r"(token|password|community|secret|key|credentials?)_file$|certificate(_file)?$")


class Reloader:
    """`calibration` is the file that the command line gave in place of the configured one."""

    def __init__(self, service: Service, access: Access, calibration: Path | None) -> None:
        self._service, self._access, self._calibration = service, access, calibration
        self._one_at_a_time, self._secrets = threading.Lock(), _driver_secrets(service.config)

    def start(self) -> None:
        """On a thread of its own, as it waits for the disk and for any job that is running."""
        threading.Thread(target=self.reload, name="reload", daemon=True).start()

    def reload(self) -> None:
        service = self._service
        with self._one_at_a_time:
            try:
                self._reload(service.config)
            except BeamctlError as error:
                service.config_problem = f"The new configuration was refused, and the old one stays. {error}"
                service.tell("reload-refused", service.config_problem, warning=True)
            else:
                service.config_problem = None
                service.tell("reloaded", "The configuration and the tokens have been read again.")

    def _reload(self, old: Config) -> None:
        new = load_config(old.source) if old.source else old
        _require_no_restart(old, new)
        check_tracking(new)
        for role in _ROLES:
            if new.table(role):
                driver_options(new, role, driver_class(new, role))
        applied, secrets = load_applied(new, self._calibration), _driver_secrets(new)
        if applied or not self._service.saved.calibration:
            require_usable(new, applied)
        admit = self._access.prepare(new.daemon)
        reopen = secrets != self._secrets or any(old.table(role) != new.table(role) for role in _ROLES)
        self._service.control.submit(lambda: self._adopt(old, new, applied, reopen)).result()
        self._secrets = secrets
        admit()

    def _adopt(self, old: Config, new: Config, applied: AppliedCalibration | None, reopen: bool) -> None:
        """On the control thread."""
        control, saved = self._service.control, self._service.saved
        control.config, node = new, control.node
        # Drivers that are failing are opened again anyway, and the new tables may be their cure.
        if reopen and not (node.status.state is State.FAULT and node.status.meter_problem is None):
            try:
                node.open()
            except BeamctlError:
                control.config = old
                raise
        new_meter = (old.meter or old.board) != (new.meter or new.board)
        if new_meter or (old.sector, old.tracking) != (new.sector, new.tracking):
            node.adopt_settings(new.sector, new.tracking, new_meter)
        node.adopt_temperature(new.operating.temperature_c)
        in_force = saved.in_force
        saved.configure(new, applied)
        if saved.in_force != in_force:
            node.adopt_calibration(saved.applied)


def _require_no_restart(old: Config, new: Config) -> None:
    """Other tables describe the hardware, to which the beam on the air and the saved state belong."""
    before, after = (
        config.model_dump(mode="json", exclude=_LIVE_TABLES)
        | {"array": config.nominal_array.model_dump(mode="json")}
        for config in (old, new)
    )
    changed = [f"[{table}]" for table in before | after if before.get(table) != after.get(table)]
    changed += [
        f"{table}.{key}"
        for table, keys in _FIXED_KEYS.items()
        for key in keys
        if getattr(getattr(old, table), key) != getattr(getattr(new, table), key)
    ]
    if _words_of(old) != _words_of(new):
        # The words are read as the node starts, and their number stands for an array.
        changed = [each for each in changed if each != "[array]"] + ["the words in beams.table"]
    if changed:
        raise InputError(f"{new.label}: a change to {', '.join(changed)} takes a restart of the daemon.")


def _words_of(config: Config) -> dict[str, bytes]:
    listing = config.beams.listing if config.beams else None
    return {name: values.tobytes() for name, values in listing.columns.items()} if listing else {}


def _driver_secrets(config: Config) -> list[Any]:
    """What is in the credential files that drivers read as they open, such as an SNMP community's."""
    secrets: list[Any] = []
    for table in filter(None, (config.table(role) for role in _ROLES)):
        for key, file in table.options.items():
            if _CREDENTIAL_KEY.search(key) and isinstance(file, str | Path):
                try:
                    secrets.append(resolve_path(str(file), config.source).read_bytes())
                except (OSError, ValueError) as error:
                    secrets.append(str(error))
    return secrets
