"""Figures of a calibration beyond its ports: the codes' tables, the band and the temperatures."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from beamctl.calibration.operating.model import CalibrationModel, Measurement
from beamctl.calibration.operating.point import Temperature, gigahertz
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.report.bench_figures import calibration_figure, draw_ports, ports_size
from beamctl.controller.report.canvas import new_figure
from beamctl.drivers.contract.words import ideal_states

_WIDTH, _ROW_HEIGHT = 10.0, 3.2
# More curves than these would hide each other, and more labels would not fit.
_MOST_PORTS, _MOST_LABELS = 128, 6
# Points of the interpolation between two measurements. A phase must turn under 180° from one to the next.
_STEPS = 12

_Drawing = Callable[[FigureBase], None]


def model_figures(model: CalibrationModel) -> dict[str, Figure]:
    """By their descriptions, those that a model of one mode has anything for."""
    figures = {}
    for description, draw in _drawings(model).items():
        draw(figure := new_figure(_WIDTH, _ROW_HEIGHT))
        figures[description] = figure
    return figures


def whole_calibration_figure(model: CalibrationModel, measurement: Measurement) -> Figure:
    """One measurement's ports, and below them the rest of the model."""
    array, drawings = model.array, _drawings(model).values()
    if not drawings:
        return calibration_figure(array, measurement.response)
    heights = [ports_size(array)[1], *[_ROW_HEIGHT] * len(drawings)]
    figure = new_figure(_WIDTH, sum(heights))
    ports, *others = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
    draw_ports(ports, array, measurement.response, f" at {measurement.point}")
    for draw, part in zip(drawings, others, strict=True):
        draw(part)
    return figure


def _drawings(model: CalibrationModel) -> dict[str, _Drawing]:
    ideal, drawings = ideal_states(model.array), dict[str, _Drawing]()
    in_order = sorted(model.measurements, key=lambda each: each.point.frequency_hz)
    if shifters := [each for each in in_order if not np.allclose(each.response.states, ideal)]:
        drawings["What each phase code does"] = partial(_draw_states, shifters, ideal)
    if attenuators := [each for each in in_order if each.response.attenuators is not None]:
        drawings["What each attenuator code does"] = partial(_draw_attenuators, attenuators, model)
    if len(model.frequencies_hz) > 1:
        drawings["Each port across the band"] = partial(_draw_band, model)
    if model.follows_temperature:
        drawings["Each port against temperature"] = partial(_draw_temperatures, model)
    return drawings


def _draw_states(measurements: Sequence[Measurement], ideal: np.ndarray, figure: FigureBase) -> None:
    errors = np.array([each.response.states / ideal for each in measurements])
    asked_deg = 360 * np.arange(len(ideal)) / len(ideal)
    labels = ("Phase asked for (°)", "Gain (dB)", "Phase error (°)")
    for axes in _draw_tables(figure, measurements, asked_deg, errors, labels):
        axes.set_xticks(range(0, 361, 90))
    figure.suptitle("Phase table: each code against an ideal shifter")


def _draw_attenuators(
    measurements: Sequence[Measurement], model: CalibrationModel, figure: FigureBase
) -> None:
    asked_db = model.array.attenuator_step_db * np.arange(2**model.array.attenuator_bits)
    errors = np.array([each.response.attenuators for each in measurements]) * 10 ** (asked_db / 20)
    labels = ("Attenuation asked for (dB)", "Gain error (dB)", "Phase added (°)")
    _draw_tables(figure, measurements, asked_db, errors, labels)
    figure.suptitle("Attenuator table: each code against its nominal step")


def _draw_tables(
    figure: FigureBase,
    measurements: Sequence[Measurement],
    asked: np.ndarray,
    errors: np.ndarray,
    labels: tuple[str, str, str],
) -> Sequence[Axes]:
    """`errors` has shape (measurements, codes). A barred code has a gain of 0, and is left out."""
    gain, phase = panels = figure.subplots(1, 2)
    for each, row in zip(measurements, errors, strict=True):
        usable = row != 0
        gain.plot(
            asked[usable], 20 * np.log10(np.abs(row[usable])), ".-", linewidth=0.8, label=str(each.point)
        )
        phase.plot(asked[usable], np.degrees(np.unwrap(np.angle(row[usable]))), ".-", linewidth=0.8)
    for axes, label in zip(panels, labels[1:], strict=True):
        axes.set(xlabel=labels[0], ylabel=label)
        axes.grid(alpha=0.3)
    if len(measurements) <= _MOST_LABELS:
        figure.legend(loc="outside right center", frameon=False, fontsize="small")
    return list(panels)


def _draw_band(model: CalibrationModel, figure: FigureBase) -> None:
    """At the temperature that is nearest to the others, where the most frequencies were measured."""
    known, places = [each.point.temperature for each in model.measurements], _between(model.frequencies_hz)
    temperature = min(known, key=lambda one: sum(one.apart(other) or 0.0 for other in known))
    responses = [model.at(hertz, temperature).response for hertz in places]
    middle = len(model.frequencies_hz) // 2
    _draw_ports_along(figure, places / 1e9, responses, middle * _STEPS, "Frequency (GHz)")
    heat = f", at {temperature}" * bool(temperature)
    figure.suptitle(f"The band: each port's change from {gigahertz(model.frequencies_hz[middle])}{heat}")


def _draw_temperatures(model: CalibrationModel, figure: FigureBase) -> None:
    """At the frequency that has the most. A sensor's code is never called °C."""
    ((hertz, _),) = Counter(each.point.frequency_hz for each in model.measurements).most_common(1)
    scale = model.scales[0]
    here = (each.point for each in model.measurements if each.point.frequency_hz == hertz)
    places = _between(sorted({point.temperature.on(scale) or 0.0 for point in here}))
    temperatures = [Temperature(**{scale: place}) for place in places.tolist()]
    responses = [model.at(hertz, temperature).response for temperature in temperatures]
    label = "Temperature (°C)" if scale == "celsius" else "Temperature sensor's code"
    _draw_ports_along(figure, places, responses, 0, label)
    figure.suptitle(f"Temperature: each port's change from {temperatures[0]}, at {gigahertz(hertz)}")


def _between(measured: Sequence[float]) -> np.ndarray:
    """Every `_STEPS`th is a measured one."""
    return np.interp(np.arange((len(measured) - 1) * _STEPS + 1) / _STEPS, range(len(measured)), measured)


def _draw_ports_along(
    figure: FigureBase, places: np.ndarray, responses: Sequence[ArrayResponse], reference: int, label: str
) -> None:
    """No beam depends on the ports' common phase, so it is left out."""
    ports = np.array([response.ports for response in responses])
    ports = ports[:, ports.all(axis=0)]
    changes = ports / ports[reference]
    steps = changes[1:] / changes[:-1]
    turns = np.angle(steps * steps.sum(axis=1, keepdims=True).conj(), deg=True)
    phases_deg = np.cumsum([np.zeros(ports.shape[1]), *turns], axis=0)
    every = -(-ports.shape[1] // _MOST_PORTS) or 1
    curves = {
        "Gain about the mean (dB)": 20 * np.log10(np.abs(changes[:, ::every])),
        "Phase about the mean (°)": (phases_deg - phases_deg[reference])[:, ::every],
    }
    levels_dbm = np.array([[response.level.eirp_dbm if response.level else np.nan] for response in responses])
    if not np.isnan(levels_dbm).all():
        curves["EIRP at best (dBm)"] = levels_dbm
    for axes, (name, values) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        alpha = float(np.clip(4 / np.sqrt(values.shape[1] or 1), 0.2, 1))
        axes.plot(places, values, ".-", color="C0", alpha=alpha, linewidth=0.7, markevery=_STEPS)
        axes.set(xlabel=label, ylabel=name)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    shown = f" One port in {every} is drawn." * (every > 1)
    figure.supxlabel(
        f"Dots are at the points measured, and lines are what beams use between them.{shown}",
        fontsize="small",
    )
