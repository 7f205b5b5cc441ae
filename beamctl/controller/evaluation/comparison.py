"""Every method on one array."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, get_args

from beamctl.controller.design import nr_type1
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.quality import Quality, assess, cautions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings, Method
from beamctl.controller.evaluation import hardware
from beamctl.controller.evaluation.channels import Channels
from beamctl.controller.evaluation.rate import SNRS_DB, Rate, simulate_rates
from beamctl.controller.link.sweep import sweep_length
from beamctl.controller.storage.codebook_cache import cached_design

Losses = dict[str, dict[int, dict[str, float]]]
"""dB below the ideal gain, by key of `[array]`, then by its value, then by method."""


@dataclass(frozen=True)
class Comparison:
    """The dictionaries are by method. `bound` is Lemma 2's, on the same channels as the `rates`."""

    device: Device
    codebooks: dict[str, Codebook]
    qualities: dict[str, Quality]
    rates: dict[str, Rate]
    bound: Rate
    trials: int
    seed: int
    notes: tuple[str, ...] = ()
    channel: str = "rician"
    links: int | None = None


def compare(
    device: Device,
    sector: Sector,
    settings: CodebookSettings,
    trials: int,
    seed: int,
    advance: Callable[[], None] = lambda: None,
    methods: Sequence[Method] = get_args(Method),
    channels: Channels | None = None,
) -> Comparison:
    """Design by each method, judge its words, and simulate its rate. `advance` marks progress."""
    notes: list[str] = []
    if "nr-type1" in methods and (objection := nr_type1.objection(device.array, settings.oversampling)):
        methods, notes = (
            [name for name in methods if name != "nr-type1"],
            [f"nr-type1 is left out. {objection}"],
        )
    books: dict[str, Codebook] = {
        name: cached_design(device, sector, settings.by_method(name), advance) for name in methods
    }
    if "nr-type1" in books:
        notes = [
            f"nr-type1 has its own regions, and its sweep takes {sweep_length(books['nr-type1']):,} readings "
            f"against {sweep_length(books['max-min']):,}. So Lemma 2's bound does not apply to it, and its "
            "ideal is the array's full gain.",
            *nr_type1.departures(device.array, settings.oversampling),
        ]
    qualities = {name: assess(book, device) for name, book in books.items()}
    channel, links = (channels.name, channels.link_count) if channels else ("rician", None)
    trials -= trials % (links or 1)
    rates, bound = simulate_rates(device, list(books.values()), trials, seed, channels)
    by_method = dict(zip(books, rates, strict=True))
    notes += channels.notes if channels else []
    return Comparison(device, books, qualities, by_method, bound, trials, seed, tuple(notes), channel, links)


def hardware_losses(comparison: Comparison, advance: Callable[[], None] = lambda: None) -> Losses:
    """Each method's loss against phase bits and against RF chains, where those can obey `[protect]`."""
    device, losses = comparison.device, Losses()
    for key, values in hardware.variants(device.array).items():
        for value in values:
            row = {
                name: hardware.loss_db(device, book, key, value)
                for name, book in comparison.codebooks.items()
            }
            if len(possible := {name: loss for name, loss in row.items() if loss is not None}) == len(row):
                losses.setdefault(key, {})[value] = possible
            advance()
    return losses


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    """Each list in a rate runs along `snr_db`."""
    array, codebook = comparison.device.array, comparison.codebooks["max-min"]
    return {
        "columns": array.columns,
        "rows": array.rows,
        "elements": array.elements,
        "regular": array.regular,
        "regions": list(codebook.regions.shape),
        "channel": comparison.channel,
        "links": comparison.links,
        "trials": comparison.trials,
        "seed": comparison.seed,
        "snr_db": list(SNRS_DB),
        "methods": {
            name: asdict(quality)
            | {
                "sweep_readings": sweep_length(comparison.codebooks[name]),
                "rate": comparison.rates[name].as_json(),
            }
            for name, quality in comparison.qualities.items()
        },
        "bound": comparison.bound.as_json(),
        "notes": [*cautions(codebook, comparison.device, comparison.qualities["max-min"]), *comparison.notes],
    }


def losses_json(losses: Losses) -> dict[str, Any]:
    return {
        f"by_{key}": [{key: value, "below_ideal_db": by_method} for value, by_method in rows.items()]
        for key, rows in losses.items()
    }
