"""The bundled copies of three data sets from R's survival package."""

from importlib.resources import files

import pandas as pd


def load_rotterdam() -> pd.DataFrame:
    """The Rotterdam tumour bank: 2,982 women with breast cancer (Royston and Altman 2013).

    ``dtime`` is the days to death or last follow-up and ``death`` its flag; ``rtime`` and ``recur``
    are the same for recurrence. The treatments ``hormon`` and ``chemo`` were not randomized.
    ``size`` is the tumour's size in mm, in three classes.
    """
    return _load("rotterdam", size=["<=20", "20-50", ">50"])


def load_colon() -> pd.DataFrame:
    """A randomized trial of adjuvant therapy for colon cancer: 929 patients (Moertel et al. 1990).

    ``time`` is the days to death or last follow-up, ``status`` its flag and ``rx`` the arm:
    observation, levamisole, or levamisole with fluorouracil. ``nodes`` and ``differ`` have missing values.
    """
    return _load("colon", rx=["Obs", "Lev", "Lev+5FU"])


def load_mgus2() -> pd.DataFrame:
    """The Mayo Clinic cohort with monoclonal gammopathy: 1,384 patients (Kyle et al. 2002).

    ``months`` is the time to the first event, and ``cause`` is 0 for censored, 1 for progression and
    2 for death. ``hgb``, ``creat`` and ``mspike`` have missing values.
    """
    return _load("mgus2")


def _load(name: str, **levels: list[str]) -> pd.DataFrame:
    with (files("fastpseudo.datasets") / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={column: pd.CategoricalDtype(v) for column, v in levels.items()})
