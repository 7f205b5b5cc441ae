"""How long `beamctl rehearse` takes at each example site, and what it finds there."""

import json
import resource
import subprocess
import time

from tests.support import BEAMCTL

RUNS = [("rooftop", "1h", 1), ("rooftop", "1h", 4), ("lamp-post", "1h", 1), ("tall-mast", "5min", 1)]


def main():
    for site, span, seeds in RUNS:
        started_s, used_s = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        command = [*BEAMCTL, "rehearse", "--site", site, "--for", span, "--seeds", str(seeds), "--json"]
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        used_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - used_s
        print(
            f"{site}, {span}, seeds {seeds}: {time.monotonic() - started_s:.1f} s, and {used_s:.1f} s of CPU"
        )
        for beam in ("tracking", "fixed"):
            loss_db, availability = found[f"{beam}_loss_db"], found[f"{beam}_availability"]
            print(f"  {beam}: loss {loss_db:.2f} dB, {availability:.2%} available")


if __name__ == "__main__":
    main()
