"""docs/derivations.md agrees with the code that cites it."""

import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import naive
from fastpseudo._pseudo.estimands import ESTIMANDS
from fastpseudo._pseudo.factors import Factors
from fastpseudo._pseudo.risk_table import RiskTable
from fastpseudo_kernels._jackknife import CONSTANT, SHAPE

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "derivations.md").read_text(encoding="utf-8")
SOURCES = [*ROOT.glob("fastpseudo/**/*.py"), *ROOT.glob("kernels/**/*.py")]


def numbers(entries):
    return np.array([float(Fraction(entry.strip("*"))) for entry in entries])


def columns_of(table):
    header, _, *rows = [[entry.strip() for entry in line.strip("|").split("|")] for line in table.splitlines()]
    return dict(zip(header, zip(*rows)))


def test_the_picture_of_five_subjects_shows_what_the_code_computes():
    section = PAGE.split("\n## The two-piece matrix\n")[1].split("\n## ")[0]
    names, lines, marks = zip(*re.findall(r"^([A-E]) +(─+)([xo])", section, re.M))
    time = np.array([len(line) / 8 for line in lines])  # eight characters to a unit of time
    event = np.array(marks) == "x"
    slots, cells, grid, written_out = map(columns_of, re.findall(r"(?:^\|.*\n)+", section, re.M))
    times = numbers(grid["time"])
    table = RiskTable(time, event, None, None)
    matrix = Factors(table, times, ESTIMANDS["survival"]).pseudo()

    assert_array_equal(numbers(slots["time"]), table.slot_time)
    assert_array_equal(numbers(slots["at risk"]), table.tallies.at_risk)
    assert_array_equal(numbers(slots["survivors"]), table.tallies.survivors)
    assert_allclose(numbers(slots["survival"]), table.survival)

    assert list(cells["subjects"]) == [", ".join(np.array(names)[table.cell == cell]) for cell in range(table.cells)]
    assert_array_equal(numbers(cells["slot"]), np.repeat(numbers(slots["slot"]), np.diff(table.first_cell)))
    assert_allclose(numbers(cells["multiple"]), matrix.after.rows[:, SHAPE], atol=1e-14)
    assert not matrix.after.rows[:, CONSTANT].any()

    assert_array_equal(numbers(grid["slot"]), table.grid(times).slots[0])
    assert_array_equal(numbers(grid["cut"]), matrix.cuts[0])
    assert_allclose(numbers(grid["before"]), matrix.before.times[0, 0])
    assert_allclose(numbers(grid["after"]), matrix.after.times[0, SHAPE])

    shown = np.column_stack([numbers(written_out[label]) for label in grid["time"]])
    bold = np.column_stack([np.char.startswith(written_out[label], "**") for label in grid["time"]])
    assert_allclose(shown, matrix.dense()[table.cell], atol=1e-14)
    assert_allclose(shown, naive.jackknife(time, event, times, "survival"), atol=1e-14)
    assert_array_equal(bold, table.cell[:, None] < matrix.cuts)


@pytest.mark.parametrize(
    ("citation", "target"),
    [(r'derivations\.md,\s+"([^"]+)"', r"^#+ (.+)$"), (r"# \(([A-Z]\d)\)", r"\\text\{\(([A-Z]\d)\)\}")],
    ids=["sections", "equations"],
)
def test_what_the_source_cites_is_on_the_page(citation, target):
    cited = {" ".join(name.split()) for path in SOURCES for name in re.findall(citation, path.read_text("utf-8"))}
    assert cited
    assert cited - set(re.findall(target, PAGE, re.M)) == set()
