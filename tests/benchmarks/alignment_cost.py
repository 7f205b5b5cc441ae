"""One array's alignments through the public API alone, so that any version of beamctl can run them."""

import json
import resource
import sys
import time

from beamctl import open_bench


def main():
    array, readings, seeds = json.loads(sys.argv[1])
    rows = []
    for seed in range(seeds):
        with open_bench({"array": array, "board": {"seed": seed}}) as bench:
            started = time.process_time()
            result = bench.align(readings=readings)
            rows.append([time.process_time() - started, result["readings"], result["simulator"]["gap_db"]])
    print(json.dumps([rows, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


if __name__ == "__main__":
    main()
