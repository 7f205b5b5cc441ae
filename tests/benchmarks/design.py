"""What codebooks cost to design with no cache, and how the methods compare."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.evaluation.comparison import compare
from beamctl.drivers.contract.array import ArraySpec
from tests.support import HYBRID

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "codebooks.png"
PHASE_ONLY = ArraySpec(rf_chains=1, phase_bits=6, power_limit="per-element")
COMPARED = {
    "8×16, 6×6": (HYBRID, (6, 6)),
    "6×10, 5×5": (ArraySpec(columns=6, rows=10), (5, 5)),
    "4×8, 5×4": (ArraySpec(columns=4, rows=8), (5, 4)),
    "8×16, 6×6, analog": (PHASE_ONLY, (6, 6)),
}


def time_design(label, target_s, array, **settings):
    started = time.process_time()
    codebook = design_codebook(Device(array), Sector(), CodebookSettings(**settings))
    elapsed_s, quality = time.process_time() - started, assess(codebook, Device(array))
    below_db = quality.ideal_gain_db - quality.worst_gain_db
    print(f"{label}: {elapsed_s:.2f} s (target {target_s} s), worst gain {below_db:.2f} dB below ideal")


def time_paper_figures(folder):
    command = [sys.executable, "-m", "beamctl", "evaluate", "--paper"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"beamctl evaluate --paper: {usage.ru_utime + usage.ru_stime:.1f} s (target 60 s), as a process")


def compare_methods():
    print("\nBelow ideal and mean gain in dB; SE; mean and 5th-percentile rate at 20 dB over 2000 channels.")
    comparisons = {}
    for label, (array, regions) in COMPARED.items():
        found = comparisons[label] = compare(
            Device(array), Sector(), CodebookSettings(regions=regions), 2000, 0
        )
        for method, quality in found.qualities.items():
            rate = found.rates[method]
            error = "-" if quality.squared_error is None else f"{quality.squared_error:.2f}"
            print(
                f"{label:18} {method:8} {quality.ideal_gain_db - quality.worst_gain_db:6.2f}"
                f" {quality.mean_gain_db:6.2f} {error:>6}"
                f" {rate.mean_bps_hz[-1]:6.2f} {rate.p5_bps_hz[-1]:6.2f}"
            )
        margin_db = found.qualities["max-min"].worst_gain_db - found.qualities["paper"].worst_gain_db
        print(f"{label:18} max-min's worst gain is {margin_db:.2f} dB above the paper's (target 2 dB)")
    return comparisons


def draw(comparison):
    from matplotlib.figure import Figure
    from PIL import Image

    from beamctl.controller.report.comparison_figures import draw_patterns

    wide = {method: book for method, book in comparison.codebooks.items() if not book.co_phased}
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    for panel, whole in zip(figure.subfigures(2, 1, hspace=0.04), (False, True), strict=True):
        draw_patterns(panel, replace(comparison, codebooks=wide), whole)
    figure.savefig(PICTURE, dpi=90)
    Image.open(PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draw", action="store_true", help=f"remake docs/images/{PICTURE.name}")
    arguments = parser.parse_args()
    print("CPU time on one core with no cache; 4 fully connected chains of 4 bits unless analog.")
    time_design("8×16, 6×6, the paper's method", 1, HYBRID, method="paper")
    time_design("8×16, 6×6, max-min, with importing SciPy's optimizer", 3, HYBRID)
    time_design("32×32, 12×12, max-min", 60, ArraySpec(columns=32, rows=32), regions=(12, 12))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB (target 1500 MB)")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        time_paper_figures(folder)
        comparisons = compare_methods()
    if arguments.draw:
        draw(comparisons["8×16, 6×6"])


if __name__ == "__main__":
    main()
