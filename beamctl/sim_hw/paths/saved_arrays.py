"""Named arrays from NumPy's and MATLAB's files. A pickle can run code, so none is ever loaded."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.textfiles import read_bytes

SUFFIXES = (".npz", ".npy", ".mat")
# A DeepMIMO array of a million receivers takes 100 MiB.
_MOST_BYTES = 256 * 2**20


def read_arrays(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Those of `names` that the file has. A bare array, as in a .npy file, is taken to be the first."""
    data = read_bytes(path, _MOST_BYTES)
    if data.startswith(b"\x80"):
        raise pickle_refused(path)
    try:
        arrays = _matlab(data, names) if path.suffix.lower() == ".mat" else _numpy(path, data, names)
    except InputError:
        raise
    except Exception as error:  # Each library raises many kinds for a damaged file.
        if "Object arrays" in str(error):
            raise pickle_refused(path) from None
        form = "in MATLAB's version 7 or older" if path.suffix.lower() == ".mat" else "with numpy.savez"
        raise InputError(f"{path} is damaged, or no {path.suffix} file. Save it again {form}.") from None
    for name, values in arrays.items():
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "biufcUS":
            raise InputError(f"{path}: {name} is no plain array. Save it as an array of numbers.")
    return arrays


def real_numbers(path: Path, name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path}: {name} does not hold real numbers. Save it as the ray tracer gives it.")
    return values


def pickle_refused(path: Path) -> InputError:
    return InputError(
        f"{path} holds pickled Python objects, which could run code and are never loaded. Save plain "
        "arrays with numpy.savez; docs/channels.md shows how."
    )


def _numpy(path: Path, data: bytes, names: Sequence[str]) -> dict[str, np.ndarray]:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {names[0]: loaded}
    wanted = [name for name in names if name in loaded]
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts if part.filename.removesuffix(".npy") in wanted) > _MOST_BYTES:
        raise InputError(f"{path} unpacks to over {_MOST_BYTES // 2**20} MiB. Save fewer links in each file.")
    return {name: loaded[name] for name in wanted}


def _matlab(data: bytes, names: Sequence[str]) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    loaded = loadmat(io.BytesIO(data), variable_names=names)
    return {name: loaded[name] for name in names if name in loaded}
