"""``fastpseudo demo``: a real analysis, then one at the size of a registry."""

import sys
from argparse import Namespace
from time import perf_counter
from typing import Any

import numpy as np

import fastpseudo as fp

from .._input.choices import EstimandName

ROTTERDAM_FORMULA = "ns(age, 4) + meno + size + grade + ns(nodes, 3) + log(pgr + 1) + log(er + 1) + chemo"
SHOWN: tuple[EstimandName, ...] = ("survival", "rmst")


def run(arguments: Namespace) -> None:
    print("Compiling the kernels. The first run takes up to a minute; later runs use a cache.", file=sys.stderr)
    _rotterdam()
    _registry()


def _rotterdam() -> None:
    women = fp.datasets.load_rotterdam()
    women["years"] = women["dtime"] / 365.25
    women["therapy"] = women["hormon"].astype("category").cat.rename_categories(["No hormones", "Hormones"])
    fit = fp.compare("years", "death", "therapy", ROTTERDAM_FORMULA, data=women)
    _heading("Rotterdam tumour bank (real data): hormonal therapy and survival after breast cancer")
    print(fit.summary([5]), flush=True)

    # The year of surgery sets both the treatment and the length of follow-up.
    censoring = fp.CoxCensoring("year")
    fit = fp.compare("years", "death", "therapy", ROTTERDAM_FORMULA, data=women, censoring=censoring)
    print("\nHormones minus no hormones at 5 years, with censoring=CoxCensoring('year') (95% limits)")
    for title, name in zip(("Survival", "Restricted mean survival time, in years"), SHOWN):
        _print_row(title, fit.contrasts([5], name).iloc[0])


def _registry() -> None:
    men = fp.datasets.simulate_registry(rng=0)
    times = np.arange(1, 221) / 2

    def analyse() -> list:
        fit = fp.compare("months", "died", "treatment", fp.datasets.REGISTRY_FORMULA, data=men)
        return [(fit.curves(times, name), fit.contrasts(times, name, reference="Surgery")) for name in SHOWN]

    analyse()  # so that the clock sees no compilation
    start = perf_counter()
    tables = analyse()
    seconds = perf_counter() - start

    _heading(f"Simulated registry: {len(men):,} men with prostate cancer, three treatments, overlap weights")
    titles = ("Survival at 60 months", "Restricted mean survival time to 60 months, in months")
    truths = ("-0.062 and -0.032", "-1.28 and -0.56")
    for title, truth, (curves, contrasts) in zip(titles, truths, tables):
        print(f"{title} (95% limits)")
        for row in curves[curves["time"] == 60].itertuples():
            _print_row(row.arm, row)
        for row in contrasts[contrasts["time"] == 60].itertuples():
            _print_row(f"{row.arm} minus Surgery", row)
        print(f"  The simulation's true differences are {truth}.\n")
    print(f"The fit and both estimands, with full variance at {len(times)} times, took {seconds:.2f} seconds.")


def _print_row(label: str, row: Any) -> None:
    print(f"  {label:<44}{row.estimate:7.3f}  ({row.lower:.3f} to {row.upper:.3f})")


def _heading(title: str) -> None:
    print(f"\n{title}\n{'=' * len(title)}\n")
