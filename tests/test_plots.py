"""The figures show the numbers of the tables, whole, with the user's labels as plain text."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Annotation

import fastpseudo as fp

matplotlib.use("agg")
PLOTS = ["plot_curves", "plot_contrasts", "plot_overlap", "plot_balance"]
LABELS = ["$11-$25k", "_hidden", "=1+1", r"$\broken{$"]
GRID = np.arange(20.0, 3001.0, 20.0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def colon():
    return fp.compare("time", "status", "rx", "age + sex + node4", data=fp.datasets.load_colon())


@pytest.fixture(scope="module")
def awkward():
    """Four arms with hostile names, and 40 covariates with long ones."""
    rng = np.random.default_rng(0)
    names = [f"${k} to ${k + 1}k: a long covariate name" for k in range(40)]
    covariates = pd.DataFrame(rng.normal(size=(1200, 40)), columns=names)
    arm = pd.Categorical.from_codes(rng.integers(4, size=1200), LABELS)
    time = rng.exponential(size=1200)
    return fp.compare(np.minimum(time, 1.5), time < 1.5, arm, covariates)


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = [one for one in ax.lines if one.get_label() == label]
    return found


def shaded(collection):
    return np.concatenate([path.vertices for path in collection.get_paths()])


@pytest.mark.parametrize(("estimand", "drawstyle"), [("survival", "steps-post"), ("rmst", "default")])
def test_curves_show_the_table_in_order_of_time(colon, estimand, drawstyle):
    ax = colon.plot_curves(np.r_[GRID[::-1], GRID[:3]], estimand, confidence_level=0.9)
    table = colon.curves(GRID, estimand, confidence_level=0.9)
    for arm, band in zip(colon.arms, ax.collections, strict=True):
        own = table[table["arm"] == arm]
        np.testing.assert_allclose(line(ax, arm).get_xydata(), own[["time", "estimate"]])
        assert line(ax, arm).get_drawstyle() == drawstyle
        np.testing.assert_allclose(np.unique(shaded(band)[:, 1]), np.unique(own[["lower", "upper"]]))
    assert legend(ax) == [*colon.arms, "90% pointwise limits"]


def test_numbers_at_risk_are_counts_at_the_ticks_and_lie_below_the_curves(colon):
    ax, data = colon.plot_curves(GRID), fp.datasets.load_colon()
    cells = [text for text in ax.texts if isinstance(text, Annotation)]
    expected = [
        (time, str(((data["rx"] == arm) & (data["time"] >= time)).sum()))
        for arm in colon.arms
        for time in ax.get_xticks()
    ]
    assert len(expected) >= 9
    assert [(cell.xy[0], cell.get_text()) for cell in cells] == expected
    ax.figure.canvas.draw()
    lowest = ax.transData.transform((0, colon.curves(GRID)["lower"].min()))[1]
    assert max(text.get_window_extent().y1 for text in ax.texts) < lowest


def test_only_times_in_a_simultaneous_band_are_shaded(colon):
    table = colon.contrasts(GRID, "rmst", reference="Obs", band="simultaneous")
    ax = colon.plot_contrasts(GRID, "rmst", reference="Obs", band="simultaneous")
    own = table[table["arm"] == "Lev"]
    assert 0 < own["in_band"].sum() < len(own)
    assert set(shaded(ax.collections[0])[:, 0]) == set(own["time"][own["in_band"]])
    drawn = {tuple(point) for one in ax.lines for point in one.get_xydata()}
    for limit in ("lower", "upper"):
        assert set(map(tuple, own.loc[~own["in_band"], ["time", limit]].to_numpy())) <= drawn
    assert legend(ax)[2:] == ["95% simultaneous band", "95% pointwise limits, outside the band"]


@pytest.mark.parametrize("times", [1826, [365, 1826]])
def test_a_few_times_are_points_with_bars(colon, times):
    ax, table = colon.plot_curves(times), colon.curves(times).query("arm == 'Obs'")
    points = line(ax, "Obs")
    assert points.get_linestyle() == "None" and points.get_marker() != "None"
    np.testing.assert_allclose(points.get_ydata(), table["estimate"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], table[["lower", "upper"]])


def test_a_ratio_has_a_log_axis_and_gaps_where_it_is_undefined():
    fit = fp.compare("months", "cause", "sex", "age", data=fp.datasets.load_mgus2(), cause=1)
    times = np.linspace(0, 240, 49)
    with pytest.warns(fp.AnalysisWarning, match="ratio is NaN"):
        ax, table = fit.plot_contrasts(times, scale="ratio"), fit.contrasts(times, scale="ratio")
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(line(ax, "M vs F").get_ydata(), table["estimate"])
    low, high = ax.get_ylim()
    assert ax.get_yscale() == "log" and 0 < low < table["estimate"].min() and 1 < high < 100
    assert "1" in [label.get_text() for label in ax.get_yticklabels()]
    assert "Gaps: no estimate" in legend(ax)
    assert "cause 1" in ax.get_ylabel().replace("\n", " ")

    with pytest.warns(fp.AnalysisWarning, match="ratio is NaN"):
        nothing = fit.plot_contrasts(np.linspace(0, 0.5, 20), scale="ratio")
    nothing.figure.canvas.draw()
    assert np.isfinite(nothing.get_ylim()).all()


def test_overlap_is_a_histogram_of_the_chosen_score_in_each_arm():
    data = fp.datasets.load_colon()
    fit = fp.compare("time", "status", "rx", "age + nodes", data=data, missing="drop")
    ax = fit.plot_overlap(arm="Lev")
    for arm in fit.arms:
        ((percent, edges, _),) = [patch.get_data() for patch in ax.patches if patch.get_label() == arm]
        scores = fit.propensity[data["rx"][fit.kept] == arm, 1]
        np.testing.assert_allclose(percent, 100 * np.histogram(scores, edges)[0] / len(scores))
        assert percent.sum() == pytest.approx(100)
    assert ax.get_xlabel() == "Propensity score for arm Lev"


def test_balance_puts_each_value_beside_its_name(awkward):
    ax = awkward.plot_balance()
    table = awkward.balance().set_index("covariate").loc[[name.get_text() for name in ax.get_yticklabels()]]
    assert len(table) == 40
    for dots, column in zip(ax.lines, ["mpasd_unweighted", "mpasd"]):
        np.testing.assert_allclose(dots.get_xydata(), np.column_stack([table[column], ax.get_yticks()]))


def test_an_infinite_imbalance_is_shown():
    arm = np.arange(40) % 2
    fit = fp.compare(np.arange(40), np.ones(40), arm, 1.0 * arm, propensity=np.full((40, 2), 0.5))
    ax = fit.plot_balance()
    assert [text.get_text() for text in ax.texts] == ["infinite"]
    assert ax.lines[1].get_xdata()[0] < ax.get_xlim()[1]


@pytest.mark.parametrize("plot", PLOTS[:3])
def test_labels_stay_text_and_series_differ_without_colour(awkward, plot):
    ax = getattr(awkward, plot)()
    ax.figure.savefig(io.BytesIO())  # the last label is not valid as a formula
    for label in LABELS:
        assert any(label in entry for entry in legend(ax))
    series = ax.get_legend().legend_handles[:4]
    assert len({str(one._unscaled_dash_pattern) for one in series}) == 4  # get_linestyle calls them all "--"


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("own_subplot", [False, True])
def test_nothing_is_clipped_and_nothing_else_changes(awkward, plot, own_subplot):
    given = neighbour = None
    if own_subplot:
        given, neighbour = FigureCanvasAgg(Figure(figsize=(11, 5))).figure.subplots(1, 2)
        place = neighbour.get_position().bounds
    settings = dict(matplotlib.rcParams)
    ax = getattr(awkward, plot)(ax=given)
    assert dict(matplotlib.rcParams) == settings
    assert ax.figure.axes == ([given, neighbour] if own_subplot else [ax])
    ax.figure.canvas.draw()
    drawn, page = ax.get_tightbbox(), ax.figure.bbox
    assert page.contains(drawn.x0, drawn.y0) and page.contains(drawn.x1, drawn.y1)
    if own_subplot:
        assert ax is given and not pyplot.get_fignums()
        assert neighbour.get_position().bounds == place and drawn.x1 < neighbour.bbox.x0
    if plot == "plot_balance":
        names = [name.get_window_extent() for name in ax.get_yticklabels()]
        assert all(above.y0 > below.y1 - 1 for above, below in zip(names, names[1:]))


def test_panels_that_share_an_axis_both_stay_in_view(colon):
    left, right = pyplot.subplots(1, 2, sharey=True)[1]
    colon.plot_curves(GRID, ax=left)
    colon.plot_curves(GRID[:20], ax=right)
    assert left.get_ylim()[0] < colon.curves(GRID)["lower"].min()


def test_bad_arguments_are_refused_before_a_figure_is_opened(colon):
    with pytest.raises(ValueError, match="The arms are 'Obs'"):
        colon.plot_overlap(arm="Placebo")
    with pytest.raises(ValueError, match="band"):
        colon.plot_curves(band="wide")
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        colon.plot_contrasts(ax=Figure())
    with pytest.raises(ValueError, match="no covariates"):
        fp.compare("time", "status", "rx", data=fp.datasets.load_colon()).plot_balance()
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_names_the_extra():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import fastpseudo as fp; "
        "fp.compare([1, 2, 3, 4], [1, 1, 1, 0], [0, 1, 0, 1]).plot_curves()"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    last = result.stderr.splitlines()[-1]
    assert last.startswith("ImportError") and "`plot` extra" in last
