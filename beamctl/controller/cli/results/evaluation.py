"""`beamctl evaluate`'s objects as tables for people."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.table import Table

from beamctl.controller.cli.terminal import output
from beamctl.controller.evaluation.rate import describe_channels


def _print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for number, name in enumerate(header):
        table.add_column(name, justify="right" if number else "left")
    for row in rows:
        table.add_row(*row)
    output.console().print(title, style="bold", soft_wrap=True)
    output.console().print(table)
    output.console().print()


def _name(result: Mapping[str, Any]) -> str:
    size = "{columns} × {rows} array" if result["regular"] else "{elements} elements"
    return (size + ", {regions[0]} × {regions[1]} regions").format_map(result)


def _print_gains(result: Mapping[str, Any]) -> None:
    rows = (
        [
            name,
            "-" if figures["squared_error"] is None else f"{figures['squared_error']:.4f}",
            f"{figures['worst_gain_db']:.2f}",
            f"{figures['ideal_gain_db'] - figures['worst_gain_db']:.2f}",
            f"{figures['mean_gain_db']:.2f}",
            str(figures["sweep_readings"]),
        ]
        for name, figures in result["methods"].items()
    )
    header = ["Method", "SE", "Worst gain", "Below ideal", "Mean gain", "Readings"]
    _print_table(f"{_name(result)}; gains in dB over one element", header, rows)


def _print_rate_table(result: Mapping[str, Any], rates: Mapping[str, Any], beside: str = "") -> None:
    rows = (
        [
            f"{snr_db:g} dB",
            *(f"{rate['mean_bps_hz'][n]:.2f} ± {rate['ci95_bps_hz'][n]:.2f}" for rate in rates.values()),
        ]
        for n, snr_db in enumerate(result["snr_db"])
    )
    channels = describe_channels(result["channel"], result["trials"], result["links"])
    title = f"Mean rate in bit/s/Hz with 95% intervals, {channels}{beside}"
    lowest = [f"{rate['p5_bps_hz'][-1]:.2f}" for rate in rates.values()]
    title += f". The 5th percentile is at {result['snr_db'][-1]:g} dB"
    _print_table(title, ["P/σ²", *rates], [*rows, ["5th pct", *lowest]])


def _print_rates(result: Mapping[str, Any]) -> None:
    rates = {name: figures["rate"] for name, figures in result["methods"].items()}
    _print_rate_table(result, rates | {"Bound": result["bound"]}, ", and Lemma 2's bound")


def _end(array: Mapping[str, int]) -> str:
    elements, chains = array["elements"], array["rf_chains"]
    kind = "dual-polarized" if array["polarizations"] == 2 else "single-polarized"
    return f"{elements} {kind} element{'s' * (elements > 1)}, {chains} RF chain{'s' * (chains > 1)}"


def print_pair(result: Mapping[str, Any]) -> None:
    output.print_fields([("Near end, sending", _end(result["near"])), ("Far end", _end(result["far"]))])
    output.console().print()
    labels = {"one_stream": "One stream", "two_streams": "Two streams", "capacity": "Capacity"}
    _print_rate_table(result, {label: result[key] for key, label in labels.items() if result[key]})


def print_evaluation(result: Mapping[str, Any]) -> None:
    _print_gains(result)
    _print_rates(result)
    for key, label in (("phase_bits", "Phase bits"), ("rf_chains", "RF chains")):
        rows = (
            [str(row[key]), *(f"{loss_db:.2f}" for loss_db in row["below_ideal_db"].values())]
            for row in result[f"by_{key}"]
        )
        _print_table("Worst gain in dB below ideal", [label, *result["methods"]], rows)


def print_paper(result: Mapping[str, Any]) -> None:
    for name in ("codeword", "codebook", "rate"):
        _print_gains(result[name])
    _print_rates(result["rate"])
    ours, published = result["codeword"]["methods"], result["published_squared_error"]
    rows = [
        ["The paper's method", f"{ours['paper']['squared_error']:.4f}", f"{published['paper']:.4f}"],
        ["Baseline (here DFT)", f"{ours['dft']['squared_error']:.4f}", f"{published['baseline']:.4f}"],
    ]
    _print_table(f"SE of region (3, 3), {_name(result['codeword'])}", ["", "Here", "Published"], rows)
