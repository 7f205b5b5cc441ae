"""The methods of a comparison, each as a function from a rig to the beam that it ends on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from beamctl.controller.compare.own_method import OwnMethod
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.offline import FEWEST_READINGS
from beamctl.controller.link.baselines.compressive import Compressive
from beamctl.controller.link.baselines.hierarchical import Hierarchical
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.checked_alignment import align_and_check
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.searching import run_search
from beamctl.controller.link.sweep_align import align_by_sweep, fewest_for_sweep
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.core.errors import InputError
from beamctl.core.settings import did_you_mean
from beamctl.drivers.contract.words import Words

OURS = "align"
BASELINES = ("sweep", "hierarchical", "compressive")


@dataclass(frozen=True)
class Method:
    """`run` takes a rig, the readings allowed and the trial's seed. It may raise NoLinkError."""

    name: str
    run: Callable[[Rig, int, int], Words]
    fewest_readings: int = FEWEST_READINGS
    codebook: str | None = None


def _align(sector: Sector, rig: Rig, readings: int, _seed: int) -> Words:
    return align_and_check(rig, sector, readings).words


def _sweep(codebook: Codebook, rig: Rig, readings: int, _seed: int) -> Words:
    return align_by_sweep(rig, codebook, readings).words


def _baseline(baseline: Hierarchical | Compressive, rig: Rig, readings: int, _seed: int) -> Words:
    return run_search(rig, baseline.search(readings))


def _own(method: OwnMethod, sector: Sector, rig: Rig, readings: int, seed: int) -> Words:
    return run_search(rig, method.search(phased_array_of(rig.device), sector, readings, seed))


def _built_in(name: str, config: Config, device: Device) -> Method:
    if name == "sweep":
        if not config.codebook.model_fields_set & {"method", "file"}:
            config = config.model_copy(update={"codebook": config.codebook.by_method("paper")})
        codebook = codebook_for(config, device)
        return Method(name, partial(_sweep, codebook), fewest_for_sweep(codebook), codebook.settings.method)
    baseline = (Hierarchical if name == "hierarchical" else Compressive)(device, config.sector)
    return Method(name, partial(_baseline, baseline), baseline.fewest_readings)


def own_methods(texts: Sequence[str]) -> dict[str, OwnMethod]:
    """The user's among these, by the text that names each. Any other text must name a built-in method."""
    found = {}
    for text in texts:
        if method := OwnMethod.named(text):
            found[text] = method
        elif text.lower() not in (names := (OURS, *BASELINES)):
            raise InputError(
                f"No method is named '{text}'.{did_you_mean(text, names)} Use {', '.join(names)} or "
                "file.py:Class."
            )
    return found


def choose_methods(texts: Sequence[str], config: Config, device: Device) -> list[Method]:
    """Ours first. The baselines are those that `texts` name, or all if they name no built-in method."""
    own = own_methods(texts)
    named = {text.lower() for text in texts if text not in own} or set(BASELINES)
    methods = [Method(OURS, partial(_align, config.sector))]
    methods += [_built_in(name, config, device) for name in BASELINES if name in named]
    names = [OURS, *BASELINES, *(method.name for method in own.values())]
    for text, method in own.items():
        name = method.name if names.count(method.name) == 1 else text
        methods.append(Method(name, partial(_own, method, config.sector)))
    return methods
