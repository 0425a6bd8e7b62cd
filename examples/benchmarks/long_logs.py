"""Time, memory and report size of `ltvid run` on a short and a long log.

Each run is a process of its own. The first log is tiny, and shows the cost of starting.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from common import print_table, spring

import ltvid


def write_log(path, rows):
    data = spring(0.036, seed=0, samples=rows)
    table = np.vstack([data.time, data.inputs, data.outputs]).T
    np.savetxt(path, table, "%.6f", ",", header="time,force,position", comments="")


def measure(*arguments):
    """CPU seconds and peak megabytes of one Python process."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, env=os.environ | threads
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit("The run failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main(lengths):
    ltvid.Identifier(1, 1)  # Compiles the kernels, if they are not cached.
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for length in lengths:
            log, out = Path(folder, "log.csv"), Path(folder, str(length))
            write_log(log, length)
            channels = ("--inputs", "force", "--outputs", "position")
            seconds, peak = measure("-m", "ltvid", "run", log, *channels, "--out", out)
            result = xr.load_dataset(out / "forecasts.nc").nbytes / 1e6
            report = (out / "report.html").stat().st_size / 1e6
            if not rows:
                start, first = seconds, length
            each = 1e6 * (seconds - start) / (length - first) if rows else ""
            rows.append([f"{length:,}", seconds, each, round(peak), result, report])
    header = ["Rows", "CPU s", "µs a further row", "Peak MB", "Result MB", "Report MB"]
    print_table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the tiny log")
    main([1000] if parser.parse_args().quick else [1000, 50_000, 500_000])
