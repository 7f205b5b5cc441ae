"""Where `beamctl history` reads from: a running node, or a state file. Both give the same object."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.store.database import DamagedError, UnusableError, open_database
from beamctl.controller.daemon.store.excerpt import Window, read_excerpt
from beamctl.controller.daemon.store.saved_state import state_path
from beamctl.controller.daemon.web.history import ALL_SPELLS, MOST_SPELLS, history_of
from beamctl.controller.report.history_words import date_text
from beamctl.core.errors import InputError

# A small board may take many seconds over months of history.
_TIMEOUT_S = 60.0


class HistorySource:
    """The node at `address`; or else `file`, which by default is the configuration's state file."""

    def __init__(self, config: Config, address: str | None, file: Path | None) -> None:
        if address is not None and address.endswith((".sqlite", ".toml")):
            flag = "--config" if address.endswith(".toml") else "--state-file"
            raise InputError(f"{address} is a file, and not a node. Write {flag} {address}.")
        self._config, self._address = config, address or ""
        self.file = None if address is not None else file or state_path(config)
        self._name = file.stem if file else config.daemon.name

    def read(self, window: Window, every_spell: bool = False) -> dict[str, Any]:
        most = ALL_SPELLS if every_spell else MOST_SPELLS
        history = self._from_file(self.file, window, most) if self.file else self._from_node(window, most)
        if history["buckets"]:
            return history
        if window.from_s is not None:
            raise InputError(
                f"--from is {date_text(window.from_s)}, and the record cannot reach beyond "
                f"{date_text(history['to_s'])}. Give an earlier time."
            )
        if window.to_s is not None:
            raise InputError(
                f"--to is {date_text(window.to_s)}, before the record begins. Give a later time."
            )
        raise InputError(f"{self.file or self._address} has no history yet. Run `beamctl serve` for longer.")

    def _from_file(self, path: Path, window: Window, most: int) -> dict[str, Any]:
        try:
            with path.open("rb"), open_database(path) as database, database.history() as tables:
                excerpt = read_excerpt(tables, window, time.time())
        except FileNotFoundError:
            raise InputError(
                f"There is no state file at {path}. Name the running node, or its file with --state-file. "
                "Under systemd that is in /var/lib/beamctl."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check it, or name the node.") from None
        except DamagedError as error:
            raise InputError(f"{path} is damaged, or is no state file ({error}). Check its name.") from None
        except UnusableError as error:
            raise InputError(f"Cannot read {path}: {error}.") from None
        return history_of(excerpt, self._name or path.stem, most).model_dump(mode="json")

    def _from_node(self, window: Window, most: int) -> dict[str, Any]:
        from beamctl.controller.cli.terminal.client import NodeClient

        query = {key: value for key, value in window._asdict().items() if value is not None}
        with closing(NodeClient(self._address, self._config)) as node:
            if "condition" not in node.call("GET", "status"):
                raise InputError(
                    f"{node.url} is too old to keep a timeline. Upgrade it, or read a copy of its state file "
                    "with --state-file."
                )
            return node.call(
                "GET", f"history?whole=true&most={most}&{urlencode(query)}", timeout_s=_TIMEOUT_S
            )
