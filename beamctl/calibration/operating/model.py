"""A calibration: measurements at some operating points, and the array's response at any point among them.

Transmit and receive share nothing. Within one mode, the response is first brought to the wanted temperature
at each measured frequency, and then interpolated across those frequencies. A frequency that was measured at
fewer temperatures than another borrows the other's drift, since heat does much the same across a band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamctl.calibration.operating.blend import ResponseCurve, drifted
from beamctl.calibration.operating.point import (
    SAME_TEMPERATURE,
    SCALES,
    Mode,
    OperatingPoint,
    Scale,
    Temperature,
    gigahertz,
    same_frequency,
    temperature_text,
)
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

# Where the temperature is not known, the measurement nearest to this one stands in for it.
_ROOM_C = 25.0
# Drift is continued beyond the temperatures measured for this share of the last gap, and then held.
# Further would multiply the two measurements' noise by more than it gains.
_REACH = 0.5
# No caution is given this far outside a range, or this far from a lone temperature, in °C or in codes.
_BEYOND_A_RANGE, _BEYOND_A_POINT = 2.0, 5.0
# A beamformer chip and its amplifier gain about this much for each °C colder. Where that was not measured,
# it counts as three standard errors of the absolute level.
DB_PER_DEGREE = 0.065
_FAR = 1e15


@dataclass(frozen=True, eq=False)
class Measurement:
    point: OperatingPoint
    response: ArrayResponse


@dataclass(frozen=True, eq=False)
class Estimate:
    """`outside` is None where temperatures cannot be compared. `cautions` are sentences for the user."""

    response: ArrayResponse
    outside: bool | None = None
    cautions: tuple[str, ...] = ()


class CalibrationModel:
    """`array` gives the ports and their wiring. All but `modes` and `in_mode` are for a model of one mode."""

    def __init__(self, array: ArraySpec, measurements: Sequence[Measurement]) -> None:
        self.array, self.measurements = array, tuple(measurements)
        self._curves: dict[tuple[float, Scale], ResponseCurve] = {}

    @property
    def modes(self) -> list[Mode | None]:
        return list(dict.fromkeys(each.point.mode for each in self.measurements))

    def in_mode(self, mode: Mode | None) -> Self:
        return type(self)(self.array, [each for each in self.measurements if each.point.mode == mode])

    @cached_property
    def frequencies_hz(self) -> list[float]:
        return sorted({each.point.frequency_hz for each in self.measurements})

    @cached_property
    def scales(self) -> list[Scale]:
        """Those on which every measurement has a temperature."""
        temperatures = [each.point.temperature for each in self.measurements]
        return [scale for scale in SCALES if all(each.on(scale) is not None for each in temperatures)]

    @property
    def follows_temperature(self) -> bool:
        """Whether any frequency was measured at two temperatures, so that the drift is known."""
        return bool(self.scales) and len(self.measurements) > len(self.frequencies_hz)

    def require_band(self, frequency_hz: float, name: str = "The calibration") -> None:
        if not self.frequencies_hz[0] <= self._snapped(frequency_hz) <= self.frequencies_hz[-1]:
            raise InputError(
                f"{name} was measured at {gigahertz(*self.frequencies_hz)}, and says nothing of "
                f"{gigahertz(frequency_hz)}. Change operating.frequency, or measure there too: `beamctl "
                f"calibrate --add --frequencies {gigahertz(frequency_hz).replace(' ', '')}`."
            )

    def at(self, frequency_hz: float, temperature: Temperature) -> Estimate:
        """Raises InputError outside the band. Outside the temperatures it gives its best, with a caution."""
        self.require_band(frequency_hz)
        frequency_hz = self._snapped(frequency_hz)
        scale = next((scale for scale in self.scales if temperature.on(scale) is not None), None)
        cautions = []
        if scale is None:
            scale, x = self._usual_temperature()
            outside = None
            if scale and self.follows_temperature:
                cautions.append(_unknown_temperature(temperature, scale, x))
            cautions += self._unscaled()
        else:
            x = float(temperature.on(scale) or 0.0)
            cautions += self._beyond(frequency_hz, scale, x)
            outside = bool(cautions)
        if scale:
            gaps = {gap for hertz in self._sides(frequency_hz) for gap in self._heat_gaps(hertz, scale)}
            cautions += [_wide_heat_gap(scale, gap) for gap in sorted(gaps) if _is_within(gap, x)]
        if frequency_hz in self.frequencies_hz:
            response = self._heated(frequency_hz, scale, x)
        else:
            band = self._band(scale, x)
            cautions += [_wide_band_gap(gap) for gap in band.doubtful_gaps if gap[0] < frequency_hz < gap[1]]
            response = band.at(frequency_hz)
        if (
            scale
            and response.level
            and (louder_db := self._louder_db(frequency_hz, scale, x, outside is None))
        ):
            std_db = float(np.hypot(response.level.std_db, louder_db / 3))
            response = replace(response, level=replace(response.level, std_db=std_db))
        return Estimate(response, outside, tuple(cautions))

    def doubts(self) -> list[str]:
        """A sentence for each two neighbouring points that are too far apart to interpolate between."""
        scale, x = self._usual_temperature()
        doubts = [_wide_band_gap(gap) for gap in self._band(scale, x).doubtful_gaps]
        doubts += self._unscaled()
        if scale:
            gaps = {gap for hertz in self.frequencies_hz for gap in self._heat_gaps(hertz, scale)}
            doubts += [_wide_heat_gap(scale, gap) for gap in sorted(gaps)]
        return doubts

    def _louder_db(self, frequency_hz: float, scale: Scale, x: float, assumed: bool) -> float:
        """How far the level may be above that at x, if x is `assumed` or colder than was measured."""
        coldest = [
            self._places(hertz, scale, -_FAR if assumed else x).min() for hertz in self._sides(frequency_hz)
        ]
        return DB_PER_DEGREE * max(x - min(coldest) if assumed else max(coldest) - _BEYOND_A_RANGE - x, 0.0)

    def _places(self, frequency_hz: float, scale: Scale, x: float) -> np.ndarray:
        """The temperatures that a frequency's response at x rests on."""
        curves = (self._own_curve(frequency_hz, scale), self._reference_curve(frequency_hz, scale, x))
        return np.concatenate([curve.places for curve in curves if curve])

    def _unscaled(self) -> Iterator[str]:
        if not self.scales and len(self.measurements) > len(self.frequencies_hz):
            yield (
                "Some of the calibration's measurements have no temperature to compare with the others', so "
                "only the latest at each frequency is used. Measure them again, with --temperature."
            )

    def _snapped(self, frequency_hz: float) -> float:
        return next(
            (each for each in self.frequencies_hz if same_frequency(each, frequency_hz)), frequency_hz
        )

    def _sides(self, frequency_hz: float) -> list[float]:
        """The measured frequency itself, or those on either side."""
        known = self.frequencies_hz
        return sorted(
            {max(f for f in known if f <= frequency_hz), min(f for f in known if f >= frequency_hz)}
        )

    def _usual_temperature(self) -> tuple[Scale | None, float]:
        if not self.scales:
            return None, 0.0
        scale = self.scales[0]
        values = [each.point.temperature.on(scale) or 0.0 for each in self.measurements]
        return scale, min(values, key=lambda value: abs(value - _ROOM_C)) if scale == "celsius" else values[0]

    def _band(self, scale: Scale | None, x: float) -> ResponseCurve:
        responses = [self._heated(hertz, scale, x) for hertz in self.frequencies_hz]
        return ResponseCurve(self.array, self.frequencies_hz, responses)

    def _own_curve(self, frequency_hz: float, scale: Scale) -> ResponseCurve:
        """One frequency's measurements against temperature."""
        if (frequency_hz, scale) not in self._curves:
            here = [each for each in self.measurements if each.point.frequency_hz == frequency_hz]
            by_place = {each.point.temperature.on(scale) or 0.0: each.response for each in here}
            places = sorted(by_place)
            self._curves[frequency_hz, scale] = ResponseCurve(
                self.array, places, [by_place[x] for x in places]
            )
        return self._curves[frequency_hz, scale]

    def _reference_curve(self, frequency_hz: float, scale: Scale, x: float) -> ResponseCurve | None:
        """The curve of another frequency, which leads from this one's temperatures furthest toward x."""
        own = self._own_curve(frequency_hz, scale)
        edge, best, least = _clipped(own, x), None, abs(x - _clipped(own, x))
        if len(own.places) > 1:
            least -= SAME_TEMPERATURE
        elif least:
            least = np.inf
        for hertz in sorted(self.frequencies_hz, key=lambda hertz: abs(hertz - frequency_hz)):
            curve = self._own_curve(hertz, scale)
            reaches = len(curve.places) > 1 and abs(edge - _clipped(curve, edge)) <= _reach(curve, edge)
            if reaches and (short := abs(x - _clipped(curve, x))) < least:
                best, least = curve, short - SAME_TEMPERATURE
        return best

    def _heated(self, frequency_hz: float, scale: Scale | None, x: float) -> ArrayResponse:
        """The response at a measured frequency, and at the temperature x."""
        if scale is None:
            return [each for each in self.measurements if each.point.frequency_hz == frequency_hz][
                -1
            ].response
        own = self._own_curve(frequency_hz, scale)
        if (lender := self._reference_curve(frequency_hz, scale, x)) is None:
            return _continued(own, x)
        edge = _clipped(own, x)
        response = drifted(own.at(edge), _continued(lender, edge), _continued(lender, x))
        if response.level is None and abs(x - edge) <= _BEYOND_A_POINT:
            return replace(response, level=own.at(edge).level)
        return response

    def _heat_gaps(self, frequency_hz: float, scale: Scale) -> list[tuple[float, float]]:
        own = self._own_curve(frequency_hz, scale)
        lenders = (self._reference_curve(frequency_hz, scale, x) for x in (-_FAR, _FAR))
        return [gap for curve in (own, *lenders) if curve for gap in curve.doubtful_gaps]

    def _beyond(self, frequency_hz: float, scale: Scale, x: float) -> Iterator[str]:
        for hertz in self._sides(frequency_hz):
            places = self._places(hertz, scale, x)
            margin = _BEYOND_A_RANGE if len(places) > 1 else _BEYOND_A_POINT
            if not places.min() - margin <= x <= places.max() + margin:
                where = f" at {gigahertz(hertz)}" * (len(self.frequencies_hz) > 1)
                yield (
                    f"The array is at {temperature_text(scale, x)}, outside the temperatures measured"
                    f"{where} ({temperature_text(scale, *places)}), so sidelobes and nulls may suffer. "
                    "Measure at this temperature too, with `beamctl calibrate --add`."
                )
                return


def _clipped(curve: ResponseCurve, x: float) -> float:
    return float(np.clip(x, curve.places[0], curve.places[-1]))


def _reach(curve: ResponseCurve, x: float) -> float:
    """How far the curve may be continued toward x."""
    end = curve.places[:2] if x < curve.places[0] else curve.places[-2:]
    return 0.0 if tuple(end) in curve.doubtful_gaps else _REACH * float(np.ptp(end))


def _continued(curve: ResponseCurve, x: float) -> ArrayResponse:
    edge, reach = _clipped(curve, x), _reach(curve, x)
    return curve.at(float(np.clip(x, edge - reach, edge + reach)))


def _is_within(gap: tuple[float, float], x: float) -> bool:
    return gap[0] + _BEYOND_A_RANGE < x < gap[1] - _BEYOND_A_RANGE


def _unknown_temperature(given: Temperature, scale: Scale, x: float) -> str:
    taken = f"so the array is taken to be at {temperature_text(scale, x)}."
    if scale == "celsius":
        return f"The temperature is not known, {taken} Set operating.temperature_c."
    return (
        f"The calibration's temperatures are codes of the board's sensor, which gave none, {taken}"
        + " Remove operating.temperature_c, or give --temperature each time that you calibrate." * bool(given)
    )


def _wide_band_gap(gap: tuple[float, float]) -> str:
    return (
        f"{gigahertz(gap[0])} and {gigahertz(gap[1])} are too far apart to interpolate: the ports' phases "
        "turn so far that beams between them may be wrong. Measure there too: `beamctl calibrate --add "
        f"--frequencies {gigahertz((2 * gap[0] + gap[1]) / 3 // 1e6 * 1e6).replace(' ', '')}`."
    )


def _wide_heat_gap(scale: Scale, gap: tuple[float, float]) -> str:
    return (
        f"{temperature_text(scale, gap[0])} and {temperature_text(scale, gap[1])} are too far apart to "
        "interpolate: the ports' phases turn so far that beams between them may be wrong. Measure at a "
        "temperature between them, with `beamctl calibrate --add`."
    )
