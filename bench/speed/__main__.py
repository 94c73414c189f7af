"""Measure speed and memory, and write docs/performance.md. It takes some minutes and needs Linux.

python -m bench.speed
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
from functools import partial
from importlib import metadata
from pathlib import Path

from matplotlib.figure import Figure

import fastpseudo as fp

from ..pages import markdown_table, replace_section
from . import footprint
from .peers import PEERS, AbsentError, measure, our_matrix, timed
from .suite import TARGETS
from .workloads import DENSE_TIMES, REGISTRY_ROWS, TIMES, analysis, cohort

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "performance.md"
_SIZES = (1000, 3000, 10_000, REGISTRY_ROWS, 200_000, 1_000_000)


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def _against(ratio: float, limit: float, aim: float | None) -> list[str]:
    shown = f"{ratio:.2f}×" if ratio <= limit else f"**{ratio:.2f}×, over the limit**"
    return [shown, f"{limit:g}×", "" if aim is None else f"{aim:g}×" + ", missed" * bool(ratio > aim)]


def run_suite() -> dict[str, dict[str, float]]:
    """Median seconds, by target and side."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        suite = Path(__file__).with_name("suite.py")
        subprocess.run([sys.executable, "-m", "pytest", "-q", suite, f"--benchmark-json={report}"], check=True)
        seconds: dict[str, dict[str, float]] = {}
        for entry in json.loads(report.read_text())["benchmarks"]:
            seconds.setdefault(entry["group"], {})[entry["params"]["side"]] = entry["stats"]["median"]
    return seconds


def ratios(seconds: dict[str, dict[str, float]]) -> str:
    rows = []
    for target in TARGETS:
        work, baseline = seconds[target.name]["work"], seconds[target.name]["baseline"]
        rows.append(
            [target.name, _duration(work), target.against, *_against(work / baseline, target.limit, target.aim)]
        )
    ours, trivial = footprint.warm_start()
    name, against = "a new process: import, one `pseudo_survival`", "Numba and one trivial cached function"
    rows.append([name, _duration(ours), against, *_against(ours / trivial, 1.3, 1.1)])
    peak = footprint.peak_of_analysis()
    share = peak / cohort().covariates.nbytes
    rows.append(["peak memory of the analysis", _megabytes(peak), "the covariate matrix", *_against(share, 4, 2)])
    return markdown_table(["work", "takes", "against", "ratio", "limit", "aim"], rows)


def peers() -> tuple[str, dict[str, dict[int, float]], float]:
    """The table, each plotted peer's seconds by N, and our lead over the fastest on the registry's matrix."""
    rows, curves, leads = [], {}, []
    for peer in PEERS:
        try:
            answer, gap, ours = measure(peer, peer.rows)
        except AbsentError:
            rows.append([peer.name, "not installed", *[""] * 5])
            continue
        times = [_duration(answer.seconds), _duration(ours), f"{answer.seconds / ours:,.0f}×"]
        rows.append([peer.name, answer.version, f"{peer.rows:,}", f"{gap:.0e}", *times])
        if peer.on_the_plot:
            smaller = [size for size in (300, *_SIZES) if peer.rows / 50 < size < peer.rows]
            curves[peer.name] = {size: measure(peer, size)[0].seconds for size in smaller}
            curves[peer.name][peer.rows] = answer.seconds
            leads += [answer.seconds / ours] * (peer.rows == REGISTRY_ROWS)
    header = ["peer", "version", "N", "largest gap", "takes", "fastpseudo", "ratio"]
    return markdown_table(header, rows), curves, min(leads, default=0)


def plot(peer_curves: dict[str, dict[int, float]]) -> None:
    ours = {
        "fastpseudo, the whole analysis": {n: timed(partial(analysis, cohort(n), TIMES / 2), 5)[1] for n in _SIZES},
        "fastpseudo, the matrix": {n: timed(partial(our_matrix, n), 5)[1] for n in _SIZES},
    }
    ax = Figure((7.5, 4), layout="constrained").subplots()
    colours = ["#D55E00", "#E69F00", "#CC79A7", "#009E73"][: len(peer_curves)] + ["#000000", "#0072B2"]
    for (name, curve), colour, marker in zip((peer_curves | ours).items(), colours, "^vsDoP"):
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
        "augmented": {"outcome": fp.OutcomeModel(covariates)},
        "Cox censoring": {"censoring": fp.CoxCensoring(covariates)},
    }
    rows = [
        [name, *(_megabytes(footprint.peak_of_analysis(times=times, **options)) for times in (TIMES, DENSE_TIMES))]
        for name, options in variants.items()
    ]
    rows.append(["one N×G array, for scale", *(_megabytes(8 * REGISTRY_ROWS * len(t)) for t in (TIMES, DENSE_TIMES))])
    seconds, peak, inputs = footprint.ten_million_rows()
    return (
        f"{markdown_table(['peak of the analysis', '220 times', '2,200 times'], rows)}\n\n"
        f"- The analysis of 10,000,000 rows takes {_duration(seconds)}. The process peaks at {peak / 1e9:.1f} GB, "
        f"of which {inputs / 1e9:.1f} GB is the caller's covariate matrix.\n"
        "- With a million subjects, all with events, and a time for each, a process that uses every `Jackknife` "
        f"operator for every estimand peaks at {_megabytes(footprint.operators_on_a_million())}."
    )


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    memory_size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numba", "numpy", "pandas", "statsmodels"))
    return (
        f"{processor}, {len(os.sched_getaffinity(0))} cores, {memory_size:.0f} GiB, {platform.system()}. "
        f"Python {platform.python_version()}, {versions}."
    )


def headline(seconds: dict[str, dict[str, float]], lead: float) -> str:
    matrix, whole = seconds[TARGETS[0].name], seconds["the analysis"]
    against_peers = f", which is {lead:,.0f} times as fast as the fastest peer" if lead else ""
    return (
        f"On a simulated registry of 44,551 patients at 220 times, with {len(os.sched_getaffinity(0))} cores:\n\n"
        f"- All the pseudo-values take {_duration(matrix['work'])}{against_peers}.\n"
        f"- The whole three-arm analysis, for survival and RMST with full variances, takes {_duration(whole['work'])}: "
        f"{whole['work'] / whole['baseline']:.2f} of the time that statsmodels needs for the propensity model alone."
    )


def main() -> None:
    write = partial(replace_section, PAGE)
    write("hardware", hardware())
    seconds = run_suite()
    write("ratios", ratios(seconds))
    table, curves, lead = peers()
    write("peers", table)
    replace_section(ROOT / "README.md", "speed", headline(seconds, lead))
    plot(curves)
    write("memory", memory())
    pseudo, whole = map(_duration, footprint.compilation())
    write("compilation", f"With an empty cache, the first pseudo-values take {pseudo} and the first analysis {whole}.")


if __name__ == "__main__":
    main()
