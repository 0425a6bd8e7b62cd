"""Time, memory and report size of `ltvid run` on a short and a long log.

Each run is a process of its own. The first log is tiny, and shows the cost of starting.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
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


def result_megabytes(path):
    """The size of a replay's arrays in memory, where a text is a pointer to a shared one."""
    with xr.open_dataset(path) as result:
        return sum(one.size * min(one.dtype.itemsize, 8) for one in result.variables.values()) / 1e6


def main(lengths):
    # In a process of its own, since a child's peak memory is never counted below its parent's.
    measure("-c", "import ltvid; ltvid.Identifier(1, 1)")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for length in lengths:
            log, out = Path(folder, "log.csv"), Path(folder, str(length))
            write_log(log, length)
            channels = ("--inputs", "force", "--outputs", "position")
            seconds, peak = measure("-m", "ltvid", "run", log, *channels, "--out", out)
            if not rows:
                start, first = seconds, length
            each = 1e6 * (seconds - start) / (length - first) if rows else ""
            began = time.process_time()
            ltvid.read(log, "force", "position")
            reading = time.process_time() - began
            result = result_megabytes(out / "forecasts.nc")
            report = (out / "report.html").stat().st_size / 1e6
            rows.append([f"{length:,}", seconds, reading, each, round(peak), result, report])
    header = ["CPU s", "Reading, s", "µs a further row", "Peak MB", "Result MB", "Report MB"]
    print_table(["Rows", *header], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the tiny log")
    main([1000] if parser.parse_args().quick else [1000, 50_000, 500_000])
