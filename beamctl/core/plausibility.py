"""Whether numbers that came with no unit look as if they are in another than the one assumed."""

from collections.abc import Iterator, Mapping

import numpy as np

# Small angles in degrees are round, such as 2.5 or 0.75, and angles in radians seldom are.
_ROUND_DEG = 0.25
# Gains in dB that are all positive span less than this ratio, or else pass through zero.
_LINEAR_RANGE = 300.0
_LARGEST_SHARE, _LARGEST_GAIN_DB = 1.5, 150.0
_LOWEST_HZ = 1e6


def doubts(columns: Mapping[str, np.ndarray], headings: Mapping[str, str]) -> Iterator[str]:
    """A sentence for each doubt about the columns in `headings`, which has each one's heading by its name."""
    known = {name: values for name in headings if len(values := columns[name][np.isfinite(columns[name])])}
    # Angles are judged together, since a few degrees of elevation are usual beside a wide azimuth.
    angles = [name for name in known if name.endswith("_deg")]
    if angles and _like_radians(np.concatenate([known[name] for name in angles])):
        yield _doubt([headings[name] for name in angles], "degrees", "radians", "Add (rad) or (deg)")
    for name, values in known.items():
        if name.endswith("_dbm") and values.min() >= 0:
            yield _doubt([headings[name]], "dBm", "milliwatts", "Add (mW) or (dBm)")
        elif name.endswith("gain_db") and _like_ratios(values):
            yield _doubt([headings[name]], "dB", "ratios", "Convert them to dB, and add (dB)")
        elif name.endswith("_hz") and values.max() < _LOWEST_HZ:
            yield _doubt([headings[name]], "hertz", "GHz or MHz", "Add that unit")


def _like_radians(values: np.ndarray) -> bool:
    largest = np.abs(values).max()
    return bool(0 < largest < 6.3 and (largest < 1.6 or (values % _ROUND_DEG).any()))


def _like_ratios(values: np.ndarray) -> bool:
    low, high = values.min(), values.max()
    spread_out = low > 0 and high > _LINEAR_RANGE * low and high > 4 * np.median(values)
    return bool(0 <= low < high and (high <= _LARGEST_SHARE or high > _LARGEST_GAIN_DB or spread_out))


def _doubt(headings: list[str], assumed: str, likely: str, remedy: str) -> str:
    named = " and ".join(f"'{heading}'" for heading in headings)
    taken = f"The numbers under {named} have no unit and were read as {assumed}"
    return f"{taken}, but look like {likely}. {remedy}."
