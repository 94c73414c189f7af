"""Measure speed and memory, and write docs/performance.md. It takes about half an hour and needs Linux.

python -m bench.speed
"""

import os
import platform
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastpseudo as fp

from ..pages import markdown_table, replace_section
from . import closing, files, footprint, process, suite
from .model_peers import MODEL_PEERS
from .peers import BOOTSTRAP_PEER, MATRIX_PEERS, WHOLE_MONTHS_PEER, AbsentError, measure, our_matrix
from .process import ROOT
from .regression import GEE_PEER
from .suite import ANALYSES, BANDS, CLUSTERS, COX, DEFAULT, LOGIT, PSEUDO_VALUES, SCALING, SCIKIT, WIDE, Work
from .timing import Seconds, duration, megabytes, timed, with_range
from .workloads import DENSE_TIMES, REGISTRY_ROWS, TIMES, analysis, cohort

PAGE = ROOT / "docs" / "performance.md"
_SIZES = (1000, 3000, 10_000, REGISTRY_ROWS, 200_000, 1_000_000)


def against_baselines(names: list[str], baselines: list[str], seconds: Seconds, heading: str = "work") -> str:
    rows = [
        [name, duration(seconds[name]), *(with_range(seconds[name] / seconds[one]) for one in baselines)]
        for name in names
    ]
    return markdown_table(
        [heading, "takes", *(f"ratio to {one} ({duration(seconds[one])})" for one in baselines)], rows
    )


def each_against_its_own(works: dict[str, Work], seconds: Seconds) -> str:
    rows = [
        [name, duration(seconds[name]), with_range(seconds[name] / seconds[str(work.against)]), work.against]
        for name, work in works.items()
    ]
    return markdown_table(["work", "takes", "ratio", "to"], rows)


def peers() -> tuple[str, dict[str, dict[int, float]], dict[str, float]]:
    """The table, the seconds by N of each peer for the whole matrix, and our lead over each."""
    rows, curves, leads = [], {}, {}
    for peer in [WHOLE_MONTHS_PEER, *MATRIX_PEERS, *MODEL_PEERS, GEE_PEER, BOOTSTRAP_PEER]:
        try:
            version, gap, theirs, ours = measure(peer, peer.rows)
        except AbsentError:
            rows.append([peer.name, "not installed", *[""] * 5])
            continue
        leads[peer.name] = float(np.median(theirs / ours))
        times = [duration(theirs), duration(ours), with_range(theirs / ours)]
        rows.append([peer.name, version, f"{peer.rows:,}", f"{gap:.1g}", *times])
        if peer in MATRIX_PEERS:
            smaller = [size for size in (300, *_SIZES) if peer.rows / 50 < size < peer.rows]
            curves[peer.name] = {size: measure(peer, size, rounds=1).theirs[0] for size in smaller}
            curves[peer.name][peer.rows] = np.median(theirs)
    header = ["peer", "version", "N", "largest gap", "takes", "fastpseudo", "ratio"]
    return markdown_table(header, rows), curves, leads


def plot(peer_curves: dict[str, dict[int, float]]) -> None:
    ours = {
        "fastpseudo, the whole analysis": {n: timed(partial(analysis, cohort(n), TIMES / 2), 5)[1] for n in _SIZES},
        "fastpseudo, the matrix": {n: timed(partial(our_matrix, n), 5)[1] for n in _SIZES},
    }
    ax = Figure((7.5, 4), layout="constrained").subplots()
    colours = ["#D55E00", "#E69F00", "#CC79A7", "#009E73", "#56B4E9"][: len(peer_curves)] + ["#000000", "#0072B2"]
    for (name, curve), colour, marker in zip((peer_curves | ours).items(), colours, "^vsDXoP"):
        style = "-" if name in ours else "--"
        ax.loglog(list(curve), list(curve.values()), style, color=colour, marker=marker, label=name.replace("`", ""))
    ax.set(xlabel="Subjects", ylabel="Seconds, for 220 times")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    ax.figure.savefig(ROOT / "docs" / "images" / "scaling.png", dpi=110)


def memory() -> str:
    covariates = cohort().covariates
    variants = {
        "default": {},
        "bands": {"band": "simultaneous"},
        "augmented": {"outcome": fp.OutcomeModel(covariates)},
        "Cox censoring": {"censoring": fp.CoxCensoring(covariates)},
    }
    rows = [
        [name, *(megabytes(footprint.peak_of_analysis(times=times, **options)) for times in (TIMES, DENSE_TIMES))]
        for name, options in variants.items()
    ]
    rows.append(["one N×G array, for scale", *(megabytes(8 * REGISTRY_ROWS * len(t)) for t in (TIMES, DENSE_TIMES))])
    seconds, peak, inputs = footprint.ten_million_rows()
    return (
        f"{markdown_table(['peak of the analysis', '220 times', '2,200 times'], rows)}\n\n"
        f"- The analysis of 10,000,000 rows takes {duration(seconds)}. The process peaks at {peak / 1e9:.1f} GB, "
        f"of which {inputs / 1e9:.1f} GB is the caller's covariate matrix.\n"
        "- With a million subjects, all with events, and a time for each, a process that uses every `Jackknife` "
        f"operator for every estimand peaks at {megabytes(footprint.operators_on_a_million())}."
    )


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    memory_size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numba", "numpy", "pandas", "statsmodels", "scikit-learn")
    )
    return (
        f"{processor}, {len(os.sched_getaffinity(0))} cores, {memory_size:.0f} GiB, {platform.system()}. "
        f"Python {platform.python_version()}, {versions}."
    )


def headline(seconds: Seconds, whole: Seconds, leads: dict[str, float]) -> list[str]:
    command = f"- From a CSV file to the summary, the command takes {duration(whole[process.WARM])}"
    first = f"{duration(whole[process.COLD])} on its first run, which compiles"
    in_r = f" A plain R script takes {duration(whole[process.IN_R])}." if process.IN_R in whole else ""
    matrix = f"- All the pseudo-values at 220 times take {duration(seconds['the matrix, survival'])}."
    if lead := min((leads[peer.name] for peer in MATRIX_PEERS if peer.name in leads), default=0):
        matrix += f" That is {lead:,.0f} times as fast as the fastest peer"
        months = leads.get(WHOLE_MONTHS_PEER.name)
        matrix += (
            f", but only {months:.0f} times as fast as `surpyval` if follow-up is in whole months." if months else "."
        )
    default, bands, clusters, cox = (duration(seconds[name]) for name in (DEFAULT, BANDS, CLUSTERS, COX))
    return [
        f"On a simulated registry of 44,551 patients in three arms, with {len(os.sched_getaffinity(0))} cores:\n",
        f"{command}, or {first}.{in_r}",
        f"- Inside Python, the whole analysis at 220 times, for survival and RMST with variances, takes {default}: "
        f"{np.median(seconds[DEFAULT] / seconds[LOGIT]):.2f} of the time that statsmodels needs for the propensity "
        f"model alone. With bands it takes {bands}, with clusters {clusters}, and with a model for censoring {cox}.",
        matrix,
    ]


def conclusions(seconds: Seconds, peak: float) -> list[str]:
    slowest = max(ANALYSES, key=lambda name: np.median(seconds[name]))
    tenfold = [(name, str(work.against)) for name, work in SCALING.items() if name.startswith("10×")]
    growth = [np.median(seconds[name] / seconds[against]) for name, against in tenfold]
    return [
        f"- The slowest option, {slowest}, takes {duration(seconds[slowest])}.",
        f"- With {list(WIDE)[-1]}, most of them indicators, the analysis takes {duration(seconds[list(WIDE)[-1]])}.",
        f"- Ten times the rows take {min(growth):.0f} to {max(growth):.0f} times as long.",
        f"- The default analysis peaks at {peak:.1f} times the memory of the covariates.",
    ]


def main() -> None:
    write = partial(replace_section, PAGE)
    write("hardware", hardware())
    whole = process.measure()
    write("process", process.table(whole))
    seconds = suite.measure([SCIKIT, *ANALYSES, *SCALING])
    write("analyses", against_baselines(list(ANALYSES), [LOGIT, SCIKIT], seconds))
    write("scaling", each_against_its_own(SCALING, seconds))
    for name, works in (("pseudo-values", PSEUDO_VALUES), ("wide", WIDE)):
        seconds |= suite.measure(works)
        write(name, each_against_its_own(works, seconds))
    write("closing", closing.table())
    write("files", files.table())
    calls = footprint.first_calls()
    trivial, *ours = calls
    write("compilation", against_baselines(ours, [trivial], calls, "a new process that calls"))
    write("memory", memory())
    table, curves, leads = peers()
    write("peers", table)
    plot(curves)
    peak = footprint.peak_of_analysis() / cohort().covariates.nbytes
    write("conclusions", "\n".join(headline(seconds, whole, leads) + conclusions(seconds, peak)))
    replace_section(ROOT / "README.md", "speed", "\n".join(headline(seconds, whole, leads)))


if __name__ == "__main__":
    main()
