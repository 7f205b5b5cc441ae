"""Getting a configuration's codebook: from its file, from the cache, or by designing it."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import beamctl
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook, device_key
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import cautions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.beam_tables.listing import lists_words
from beamctl.controller.storage.codebook_file import load_codebook, save_codebook
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder

_MOST_FILES = 32
_MOST_BYTES = 256 * 2**20

_log = logging.getLogger(__name__)


def codebook_for(config: Config, device: Device, advance: Callable[[], None] = lambda: None) -> Codebook:
    """The configured codebook, with its cautions logged. `advance` is called after each region designed."""
    if config.codebook.file is not None:
        if lists_words(config.codebook.file):
            raise InputError(
                f"{config.codebook.file} is a table of words, and this needs a designed codebook. A table "
                "serves sweep, align, steer, pattern, plot, verify and export. On a node, name it as "
                "beams.table."
            )
        codebook = load_codebook(config.codebook.file, device.array)
    else:
        codebook = cached_design(device, config.sector, config.codebook, advance)
    for caution in cautions(codebook, device):
        _log.warning("%s", caution)
    return codebook


def cached_design(
    device: Device, sector: Sector, settings: CodebookSettings, advance: Callable[[], None] = lambda: None
) -> Codebook:
    """As `design_codebook`. If the cache is damaged or cannot be written, only time is lost."""
    tables = (table.model_dump_json() for table in (device.array, sector, settings))
    key = hashlib.sha256(" ".join([beamctl.__version__, device_key(device), *tables]).encode()).hexdigest()
    path = state_folder() / "codebooks" / f"{key[:32]}.json"
    with suppress(InputError):
        codebook = load_codebook(path, device.array)
        with suppress(OSError):
            path.touch()
        return codebook
    codebook = design_codebook(device, sector, settings, advance)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save_codebook(path, codebook, whole=False)
        _evict(path.parent)
    except (InputError, OSError) as error:
        _log.info("The codebook was not cached: %s", error)
    return codebook


def _evict(folder: Path) -> None:
    """Keep the files that were used last, within both limits."""
    files = sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda pair: -pair[0].st_mtime_ns)
    total_bytes = 0
    for count, (status, file) in enumerate(files, 1):
        total_bytes += status.st_size
        if count > _MOST_FILES or total_bytes > _MOST_BYTES:
            file.unlink(missing_ok=True)
