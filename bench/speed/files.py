"""The command line on files of the simulated registry, against scripts that do only the reading or the writing.

python -m bench.speed.files
"""

import os
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastpseudo as fp

from .workloads import REGISTRY_ROWS

LARGE_ROWS = 500_000
_OUTCOME = ["--time", "months", "--event", "died"]
# Linux's high-water mark: ru_maxrss would start from that of the parent process.
_REPORT_PEAK = """
    open("peak", "w").write(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
_COMMAND = """
    import sys
    from fastpseudo._cli import main

    assert main(sys.argv[1:]) == 0
"""
_READ_WITH_PANDAS = """
    import pandas as pd
    import fastpseudo as fp

    fit = fp.compare("months", "died", "treatment", fp.datasets.REGISTRY_FORMULA, data=pd.read_csv("large.csv"))
    print(fit.contrasts([60]).to_csv(index=False))
"""
_WRITE_WITH_ARROW = """
    import numpy as np
    from pyarrow import csv
    import fastpseudo as fp

    table, times = csv.read_csv("registry.csv"), np.arange(1, 221) / 2
    values = fp.pseudo_survival(table["months"].to_numpy(), table["died"].to_numpy(), times)
    for time, column in zip(times, values.T):
        table = table.append_column(f"survival_{time:g}", [np.ascontiguousarray(column)])
    csv.write_csv(table, "result.csv")
"""


class Cost(NamedTuple):
    """Of a whole process, imports included."""

    seconds: float
    processor_seconds: float
    peak_bytes: float


class Row(NamedTuple):
    work: str
    seconds: float
    against: str
    ratio: float
    processor_ratio: float  # steadier than `ratio` on a busy machine
    peak_bytes: float
    memory_ratio: float


def _cost(folder: Path, script: str, arguments: list[str]) -> Cost:
    """The script's table is left in result.csv, whether it prints it or writes it."""
    root = Path(__file__).parents[2]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(root), str(root / "kernels")])}
    command = [sys.executable, "-c", textwrap.dedent(script + _REPORT_PEAK), *arguments]
    before = os.times()
    start = perf_counter()
    printed = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout
    seconds = perf_counter() - start
    after = os.times()
    if printed:
        (folder / "result.csv").write_bytes(printed)
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(seconds, processor, 1024 * int((folder / "peak").read_text()))


def _row(folder: Path, work: str, arguments: list[str], against: str, script: str, rounds: int) -> Row:
    """The two sides take turns. A first round fills Numba's cache, and checks that their tables agree."""
    sides = [(_COMMAND, arguments), (script, [])]
    tables = []
    for side in sides:
        _cost(folder, *side)
        tables.append(pd.read_csv(folder / "result.csv"))
        (folder / "result.csv").unlink()
    pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-8, atol=1e-12)
    medians = np.median([[_cost(folder, *side) for side in sides] for _ in range(rounds)], axis=0)
    ours = Cost(*medians[0].tolist())
    ratios = Cost(*(medians[0] / medians[1]).tolist())
    return Row(
        work, ours.seconds, against, ratios.seconds, ratios.processor_seconds, ours.peak_bytes, ratios.peak_bytes
    )


def measure(rounds: int = 5) -> list[Row]:
    """One row for `compare` and one for `pseudo`, from the medians of `rounds` new processes. It needs Linux."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, rows in (("large.csv", LARGE_ROWS), ("registry.csv", REGISTRY_ROWS)):
            fp.datasets.simulate_registry(rows, rng=0).to_csv(folder / file, index=False)
        model = ["--treatment", "treatment", "--covariates", fp.datasets.REGISTRY_FORMULA]
        return [
            _row(
                folder,
                f"`fastpseudo compare` on a CSV of {LARGE_ROWS:,} rows",
                ["compare", "large.csv", *_OUTCOME, *model, "--times", "60", "--format", "csv"],
                "a script with `pandas.read_csv` and `fp.compare`",
                _READ_WITH_PANDAS,
                rounds,
            ),
            _row(
                folder,
                "`fastpseudo pseudo` at 220 times, to CSV",
                ["pseudo", "registry.csv", *_OUTCOME, "--times", "0.5:110:0.5", "--output", "result.csv"],
                "a script with Arrow's CSV reader and writer",
                _WRITE_WITH_ARROW,
                rounds,
            ),
        ]


if __name__ == "__main__":
    print(pd.DataFrame(measure()).to_string(index=False, float_format="{:.3g}".format))
