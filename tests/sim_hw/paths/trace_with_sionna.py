"""Remakes tests/fixtures/sionna with the real ray tracer. Run it where sionna-rt is installed.

The scene is a street with a floor, two side walls and an end wall. Two transmitters and two receivers are
each turned about all three axes. `paths.npz` is saved as the manual says, and the other files in the other
ways that Sionna allows. `channel.npz` has Sionna's own channel between whole arrays at the same places.
"""

import tempfile
from pathlib import Path

import numpy as np
from sionna.rt import PathSolver, PlanarArray, Receiver, Transmitter, load_scene

FOLDER = Path(__file__).parents[2] / "fixtures" / "sionna"
# Each is a corner and its two edges, in metres.
WALLS = {
    "floor": ("concrete", (-20, -9, 0), (90, 0, 0), (0, 21, 0)),
    "left": ("brick", (-20, 12, 0), (90, 0, 0), (0, 0, 20)),
    "right": ("glass", (-20, -9, 0), (90, 0, 0), (0, 0, 20)),
    "end": ("concrete", (-20, -9, 0), (0, 21, 0), (0, 0, 20)),
}
TRANSMITTERS = [((0, 2, 8), (25, 10, 30)), ((-4, -5, 5), (-15, -8, -50))]
RECEIVERS = [((42, -3, 4), (160, -5, 20)), ((30, 7, 11), (-150, 12, -65)), ((45, 0, -5), (180, 0, 0))]


def street(folder):
    shapes = []
    for name, (material, corner, along, across) in WALLS.items():
        points = np.array(corner) + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ [along, across]
        vertices = "".join(f"v {x} {y} {z}\n" for x, y, z in points)
        (folder / f"{name}.obj").write_text(vertices + "f 1 2 3\nf 1 3 4\n")
        shapes.append(
            f'<bsdf type="itu-radio-material" id="{name}-material"><string name="type" value="{material}"/>'
            f'<float name="thickness" value="0.2"/></bsdf><shape type="obj" id="{name}">'
            f'<string name="filename" value="{name}.obj"/><boolean name="face_normals" value="true"/>'
            f'<ref id="{name}-material" name="bsdf"/></shape>'
        )
    (folder / "street.xml").write_text(f'<scene version="2.1.0">{"".join(shapes)}</scene>')
    scene = load_scene(str(folder / "street.xml"))
    scene.frequency = 28e9
    for kind, devices in ((Transmitter, TRANSMITTERS), (Receiver, RECEIVERS)):
        for number, (place, turns_deg) in enumerate(devices):
            scene.add(kind(f"{kind.__name__}{number}", list(place), np.radians(turns_deg).tolist()))
    return scene


def trace(scene, tx=(1, 1, "VH"), rx=(1, 1, "VH"), synthetic=True):
    scene.tx_array, scene.rx_array = (
        PlanarArray(num_cols=columns, num_rows=rows, pattern="iso", polarization=name)
        for columns, rows, name in (tx, rx)
    )
    return PathSolver()(
        scene, max_depth=2, samples_per_src=100_000, refraction=False, synthetic_array=synthetic
    )


def save(name, scene, paths, polarization="VH", **others):
    arrays = {key: getattr(paths, key) for key in ("a", "tau", "theta_t", "phi_t", "theta_r", "phi_r")}
    np.savez_compressed(
        FOLDER / name,
        **(arrays | others),
        frequency=scene.frequency,
        tx_orientation=[tx.orientation for tx in scene.transmitters.values()],
        rx_orientation=[rx.orientation for rx in scene.receivers.values()],
        tx_polarization=polarization,
        rx_polarization=polarization,
    )


def own_channel(scene, synthetic=True):
    """At the carrier and 200 MHz above it, shape (rx, rx ports, tx, tx ports, 2).

    beamctl's arrays radiate only forwards, so the paths behind either are taken out, by Sionna's geometry.
    """
    from sionna.rt.utils import rotation_matrix

    paths = trace(scene, (4, 2, "VH"), (2, 3, "VH"), synthetic)
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    kept = gains[..., 0]
    for end, devices, shape in (
        ("t", scene.transmitters, (1, 1, -1, 1, 1)),
        ("r", scene.receivers, (-1, 1, 1, 1, 1)),
    ):
        theta, phi = (with_antennas(getattr(paths, f"{angle}_{end}").numpy()) for angle in ("theta", "phi"))
        boresights = np.array(
            [rotation_matrix(each.orientation).numpy()[:, 0, 0] for each in devices.values()]
        )
        x, y, z = (part.reshape(shape) for part in boresights.T)
        kept = kept * (np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)) + z * np.cos(theta) > 0)
    above = kept * np.exp(-2j * np.pi * 200e6 * with_antennas(delays).astype(float))
    return np.stack([kept.sum(axis=-1), above.sum(axis=-1)], axis=-1).astype(np.complex64)


def with_antennas(values):
    return values if values.ndim == 5 else values[:, None, :, None]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scene = street(Path(name))
    paths = trace(scene)
    save("paths.npz", scene, paths)
    gains, delays = paths.cir(out_type="numpy")
    save("cir.npz", scene, paths, a=gains, tau=delays)
    save("cross.npz", scene, trace(scene, (1, 1, "cross"), (1, 1, "cross")), "cross")
    paths = trace(scene, synthetic=False)
    save("not_synthetic.npz", scene, paths, valid=paths.valid)
    channels = {"synthetic": own_channel(scene), "each_element": own_channel(scene, synthetic=False)}
    scene.transmitters["Transmitter0"].orientation = np.radians([-30, -12, 70]).tolist()
    scene.receivers["Receiver0"].orientation = np.radians([200, 15, -40]).tolist()
    np.savez_compressed(FOLDER / "channel.npz", **channels, turned=own_channel(scene)[:1, :, :1])
