"""Other ways to get the same numbers. A peer's time counts only if its answer agrees with ours."""

import importlib
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastpseudo as fp

from .timing import ROUNDS, timed
from .workloads import REGISTRY_ROWS, TIMES, analysis, cohort, follow_up

_RESAMPLES = 200
_R_KILOBYTES = 8_000_000  # some of R's peers would otherwise take all the machine's memory


class AbsentError(Exception):
    """The peer is not installed."""


class Answer(NamedTuple):
    values: np.ndarray
    seconds: float
    version: str


class Peer(NamedTuple):
    name: str
    rows: int
    theirs: Callable[[int], Answer]
    ours: Callable[[int], np.ndarray]
    tolerance: float = 1e-7


class Match(NamedTuple):
    version: str
    gap: float  # the largest between the two answers
    theirs: np.ndarray  # the seconds of each round
    ours: np.ndarray


def grid(rows: int) -> np.ndarray:
    """220 times, within the follow-up of a cohort of any size."""
    return TIMES * min(1.0, 0.99 * follow_up(rows)[0].max() / TIMES[-1])


def our_matrix(rows: int, method: str = "jackknife") -> np.ndarray:
    return fp.pseudo_survival(*follow_up(rows), grid(rows), method=method)


def import_peer(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise AbsentError(name) from error


def _python_survival(rows: int) -> Answer:
    r, (time, event), times = import_peer("survival.r"), follow_up(rows), grid(rows).tolist()
    time, event = time.tolist(), event.tolist()
    values, seconds = timed(lambda: r.pseudo(r.survfit(r.Surv(time, event), timefix=False), times))
    return Answer(np.array(values), seconds, metadata.version("survival"))


def _in_whole_months(rows: int) -> tuple[np.ndarray, np.ndarray]:
    time, event = follow_up(rows)
    return np.ceil(time), event


def _surpyval(rows: int, outcome: Callable[[int], tuple] = follow_up) -> Answer:
    pseudo, (time, event), times = import_peer("surpyval").pseudo_survival, outcome(rows), grid(rows)
    censored = 1 - event
    return Answer(*timed(lambda: pseudo(time, times, c=censored), calls=3), metadata.version("surpyval"))


def _lifelines(rows: int) -> Answer:
    fitter, (time, event), times = import_peer("lifelines").KaplanMeierFitter, follow_up(rows), grid(rows)

    def curve(kept: np.ndarray) -> np.ndarray:
        return fitter().fit(time[kept], event[kept]).survival_function_at_times(times).to_numpy()

    def refit() -> np.ndarray:
        everyone = np.arange(rows)
        return rows * curve(everyone) - (rows - 1) * np.array([curve(everyone != i) for i in everyone])

    return Answer(*timed(refit), metadata.version("lifelines"))


def in_r(package: str, columns: dict[str, np.ndarray], times: np.ndarray, call: str, result: str) -> Answer:
    """Time `fit <- call` on the data frame d, inside R, so that starting it and moving the data are not counted."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        raise AbsentError(package)
    rows = len(columns["time"])
    script = f"""
        library({package})
        d <- as.data.frame(matrix(readBin("columns", "double", {rows * len(columns)}), {rows}))
        names(d) <- strsplit("{" ".join(columns)}", " ")[[1]]
        times <- readBin("times", "double", {len(times)})
        seconds <- system.time(fit <- {call})[["elapsed"]]
        writeBin(as.double({result}), "out")
        cat(seconds, as.character(packageVersion("{package}")))
    """
    with tempfile.TemporaryDirectory() as folder:
        np.array(list(columns.values()), dtype=float).tofile(Path(folder, "columns"))
        times.astype(float).tofile(Path(folder, "times"))
        Path(folder, "peer.R").write_text(script)
        capped = f"ulimit -v {_R_KILOBYTES} && exec Rscript peer.R"
        printed = subprocess.run(["sh", "-c", capped], cwd=folder, check=True, capture_output=True, text=True)
        seconds, version = printed.stdout.split()[-2:]
        return Answer(np.fromfile(Path(folder, "out")), float(seconds), version)


def _matrix_in_r(package: str, call: str, rows: int) -> Answer:
    return in_r(package, dict(zip(("time", "event"), follow_up(rows))), grid(rows), call, "t(fit)")


def _log_errors(rows: int, **options: Any) -> np.ndarray:
    """At 60 months. A tolerance on the logarithm is a relative one."""
    return np.log([table["std_error"][table["time"] == 60] for table in analysis(cohort(rows), **options)])


def _bootstrap(rows: int) -> Answer:
    variance = fp.Bootstrap(_RESAMPLES, rng=0, progress=False)
    return Answer(*timed(partial(_log_errors, rows, variance=variance)), fp.__version__)


_infinitesimal = partial(our_matrix, method="infinitesimal")
WHOLE_MONTHS_PEER = Peer(
    "PyPI `surpyval`, follow-up in whole months",
    REGISTRY_ROWS,
    partial(_surpyval, outcome=_in_whole_months),
    lambda rows: fp.pseudo_survival(*_in_whole_months(rows), grid(rows)),
)
MATRIX_PEERS = [
    Peer("PyPI `surpyval`", REGISTRY_ROWS, _surpyval, our_matrix),
    Peer("PyPI `survival`, infinitesimal", REGISTRY_ROWS, _python_survival, _infinitesimal),
    Peer(
        "R `survival::pseudo`, infinitesimal",
        REGISTRY_ROWS,
        partial(_matrix_in_r, "survival", "pseudo(survfit(Surv(time, event) ~ 1, data = d, timefix = FALSE), times)"),
        _infinitesimal,
    ),
    Peer(
        "R `prodlim::jackknife`",
        REGISTRY_ROWS,
        partial(_matrix_in_r, "prodlim", "jackknife(prodlim(Hist(time, event) ~ 1, data = d), times)"),
        our_matrix,
    ),
    Peer("N refits with `lifelines`", 500, _lifelines, our_matrix),
]
# Its tolerance is four times the Monte Carlo error of a bootstrap standard error.
BOOTSTRAP_PEER = Peer(
    f"the analysis by our bootstrap, {_RESAMPLES} resamples",
    REGISTRY_ROWS,
    _bootstrap,
    _log_errors,
    4 / np.sqrt(2 * _RESAMPLES),
)


def measure(peer: Peer, rows: int, rounds: int = ROUNDS) -> Match:
    """The two sides take turns."""
    peer.ours(rows)
    answers, ours = [], []
    for _ in range(rounds):
        answers.append(peer.theirs(rows))
        values, seconds = timed(partial(peer.ours, rows), calls=5)
        ours.append(seconds)
        gap = float(abs(answers[-1].values.ravel() - values.ravel()).max())
        if not gap <= peer.tolerance:
            raise AssertionError(f"{peer.name} differs from fastpseudo by {gap:.3g} at N = {rows:,}.")
        answers[-1] = answers[-1]._replace(values=np.empty(0))
    return Match(answers[0].version, gap, np.array([answer.seconds for answer in answers]), np.array(ours))
