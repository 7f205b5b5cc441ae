"""Trace a street, align on each of its links, and find what a pair of arrays could carry there.

The tracer here is the method of images, with one bounce. It writes beamctl's path list, as yours could.
What Sionna RT or DeepMIMO saves needs no converting: see docs/channels.md.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import beamctl

WAVELENGTH_M = 0.299792458 / 28
PERMITTIVITY = 5.2 - 0.4j  # About that of concrete.
# The street runs along x, with y to the left and z up. Our array faces +x, and each far one faces back.
NEAR_M = np.array([0.0, 4.0, 8.0])
FAR_ENDS_M = np.array([[15, -5, 3], [25, 6, 3], [40, -6, 6], [60, 2, 3], [90, -4, 10], [140, 5, 6]])
# The road and the two rows of houses: the axis that is square to each, and its place on that axis.
SURFACES = [(2, 0.0), (1, 10.0), (1, -8.0)]
COLUMNS = (
    "link,delay_ns,az_deg,el_deg,arrival_az_deg,arrival_el_deg,"
    "v_re,v_im,h_re,h_im,v_to_h_re,v_to_h_im,h_to_h_re,h_to_h_im"
)
CONFIG = """
[array]
columns = 8
rows = 8

[board]
channel = "paths"
paths = "street.csv"
absolute_levels = true
drive_dbm = 20
noise_dbm = -85
"""


def angles_and_polarizations(direction):
    """A unit vector's azimuth and elevation in degrees, and its V and H as rows."""
    azimuth, elevation = np.arctan2(direction[1], direction[0]), np.arcsin(direction[2])
    horizontal = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    return np.degrees([azimuth, elevation]), np.array([np.cross(direction, horizontal), horizontal])


def reflect(direction, normal):
    """The direction after a bounce, and the matrix that Fresnel's equations apply to the field."""
    cosine, after = abs(direction @ normal), direction - 2 * (direction @ normal) * normal
    root = np.sqrt(PERMITTIVITY - 1 + cosine**2)
    across = np.cross(direction, normal) / np.sqrt(1 - cosine**2)
    te, tm = (
        (cosine - root) / (cosine + root),
        (PERMITTIVITY * cosine - root) / (PERMITTIVITY * cosine + root),
    )
    return after, te * np.outer(across, across) + tm * np.outer(
        np.cross(across, after), np.cross(across, direction)
    )


def trace(far_m, surface=None):
    """The row of the direct path, or of the one that bounces off a surface."""
    image_m = far_m.astype(float)
    if surface:
        image_m[surface[0]] = 2 * surface[1] - far_m[surface[0]]
    length_m = np.linalg.norm(image_m - NEAR_M)
    leaving = (image_m - NEAR_M) / length_m
    arriving, bounce = reflect(leaving, np.eye(3)[surface[0]]) if surface else (leaving, np.eye(3))
    to_far_frame = np.diag([-1, -1, 1])
    departure_deg, sent = angles_and_polarizations(leaving)
    arrival_deg, heard = angles_and_polarizations(to_far_frame @ -arriving)
    spreading = WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)
    gains = spreading * heard @ to_far_frame @ bounce @ sent.T
    return [length_m / 0.299792458, *departure_deg, *arrival_deg, *gains.ravel().view(float)]


rows = [
    [link, *trace(far_m, surface)] for link, far_m in enumerate(FAR_ENDS_M) for surface in (None, *SURFACES)
]
np.savetxt("street.csv", rows, fmt="%.9g", delimiter=",", header=COLUMNS, comments="")

print("Link  Direct path (az, el)  Found (az, el)  Level      Below the best beam")
for link, far_m in enumerate(FAR_ENDS_M):
    Path("street.toml").write_text(f"{CONFIG}link = {link}\n")
    with beamctl.open_bench("street.toml") as bench:
        # A street's echoes are strong and near the direct path, so telling them apart takes many readings.
        found = bench.align(readings=96)
        print(
            "{:4}  {:13.1f} {:6.1f}".format(link, *trace(far_m)[1:3]),
            "{azimuth_deg:8.1f} {elevation_deg:6.1f}  {level_dbm:5.1f} dBm".format(**found),
            f"{bench.truth.loss_db(bench.words):6.2f} dB",
        )
        if link == 1:
            bench.scan(
                azimuth_deg=(-60, 60),
                elevation_deg=(-39, 21),
                step_deg=3,
                as_map=True,
                plot="street-scan.png",
            )

# With no link named, `evaluate` takes them all.
Path("street.toml").write_text(CONFIG)
print(flush=True)
command = ["evaluate", "--config", "street.toml", "--pair", "--out", "street-rates.png"]
subprocess.run([sys.executable, "-m", "beamctl", *command], check=True)
