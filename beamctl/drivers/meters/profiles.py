"""Profiles: instruments described as data, in built-in files or a user's own."""

import difflib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from pydantic import TypeAdapter, ValidationInfo

from beamctl.core.errors import InputError
from beamctl.core.settings import FilePath, SettingsT, validate
from beamctl.core.tomlfiles import read_toml


@dataclass(frozen=True)
class ProfileLibrary(Generic[SettingsT]):
    """The profiles of one format, which is read up to `version`. The built-in ones are in `folder`."""

    model: type[SettingsT]
    folder: Path
    version: int

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.toml"))

    def name_or_file(self, value: Any, info: ValidationInfo) -> str | Path:
        """Validates a `profile` key."""
        if isinstance(value, Path) or str(value).lower().endswith(".toml"):
            return TypeAdapter(FilePath).validate_python(value, context=info.context)
        name, names = str(value).strip().lower(), self.names()
        if name not in names:
            hint = "".join(f" did you mean '{near}'?" for near in difflib.get_close_matches(name, names, 1))
            raise ValueError(f"no profile is named '{name}';{hint} use {', '.join(names)} or a .toml file")
        return name

    def load(self, profile: str | Path) -> SettingsT:
        """A built-in profile by its name, or a user's from its file."""
        path = profile if isinstance(profile, Path) else self.folder / f"{profile}.toml"
        table = read_toml(path)
        if isinstance(version := table.get("version"), int) and version > self.version:
            raise InputError(
                f"{path} has format version {version}, and this beamctl reads up to {self.version}. "
                "Upgrade beamctl."
            )
        return validate(self.model, table, path)
