import io
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import nonortho as no
from numeric.plots.component_plot import plot_components
from numeric.plots.mean_plot import plot_means
from numeric.plots.residuals import plot_residuals

DESIGN = no.Design([[0, 1, 1], [2, 2, 2], [3, 3, 3]])
SIGMA2 = {"A": 1, "B": 1, "A:B": 0.25, "Residual": 2}
# Matplotlib fails on the first if it is typeset, and would hide the second from a legend.
BROKEN, HIDDEN = r"$\x^$", "_a"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


def curve(axes, index):
    return [line for line in axes.lines if len(line.get_xdata()) > 2][index].get_data()


def test_the_pattern_shows_counts_and_empty_cells():
    (axes,) = DESIGN.plot().axes
    assert {text.get_position()[::-1]: int(text.get_text()) for text in axes.texts} == {
        (i - 1, j - 1): n for (i, j), n in DESIGN.n.items()
    }
    assert len(axes.patches) == 1


@pytest.mark.parametrize("shape", [(4,), (2, 3, 2), (2, 2, 3, 2), (30, 40)])
def test_the_pattern_takes_any_dimension(shape):
    counts = 1 + np.arange(np.prod(shape)).reshape(shape)
    assert sorted(no.Design(counts).plot().axes[0].images[0].get_array().flat) == list(counts.flat)


def test_symbolic_counts_are_written():
    assert "n₂₃" in texts(no.Design.symbolic((2, 3), empty=[(1, 1)]).plot())


def test_a_huge_sparse_table_is_drawn_in_blocks():
    levels = np.arange(40_000).repeat(2)
    image = no.Design.from_data({"a": levels, "b": levels}, ["a", "b"]).plot().axes[0].images[0].get_array()
    np.testing.assert_allclose(image.filled(0), np.eye(400) / 50)


def test_a_plan_marks_its_changes():
    p = no.plan(DESIGN, SIGMA2, add=2, target="A")
    assert {f"{change:+d}" for change in p.changes.values()} <= set(texts(p.plot()))


def test_efficiency_at_one_point_is_swept_through_it():
    c = no.compare(DESIGN, SIGMA2, methods=["type2", "unweighted"])
    assert len(c.plot().axes) == 3
    ratios, efficiency = curve(c.plot("A", against="A:B").axes[0], 1)
    swept = no.compare(DESIGN, SIGMA2 | {"A:B": 2 * ratios}, methods="unweighted")
    np.testing.assert_allclose(efficiency, swept.efficiency["unweighted"]["A"])
    assert ratios[0] < 0.125 < ratios[-1]


def test_efficiency_follows_a_grid_on_the_users_axes():
    c = no.compare([1, 2, 5], {"A": [0, 1, 4], "Residual": 2}, methods=["type2", "reml"], replicates=100)
    figure, axes = pyplot.subplots()
    assert c.plot(ax=axes) is figure
    np.testing.assert_allclose(curve(axes, 0), [[0, 0.5, 2], c.efficiency["type2"]["A"]])
    np.testing.assert_allclose(curve(axes, 1)[1].astype(float), c.efficiency["reml"]["A"])


@pytest.mark.parametrize(("interaction", "words"), [([1, 2], "all random terms alike"), (4, "B varying, A:B = 4")])
def test_the_axis_says_what_the_other_terms_do(interaction, words):
    c = no.compare(DESIGN, {"A": [1, 2], "B": [1, 2], "A:B": interaction, "Residual": 1}, methods="type2")
    assert c.plot("A").axes[0].get_xlabel().endswith(words)


def test_labels_stay_text():
    design = no.Design([[2, 1], [2, 3]], [BROKEN, HIDDEN], [[BROKEN, HIDDEN]] * 2)
    means = {(row, column): (1, 0, 2) for row in (BROKEN, HIDDEN) for column in (BROKEN, HIDDEN)}
    c = no.compare(design, {BROKEN: 1, HIDDEN: 1, f"{BROKEN}:{HIDDEN}": 1, "Residual": 1}, methods="type2")
    assert f"Estimating σ²({BROKEN})" in texts(c.plot(BROKEN))
    assert texts(design.plot()).count(BROKEN) >= 3
    assert f"fitted {BROKEN}" in texts(plot_residuals([1, 2, 3], [0, 1, -1], BROKEN))
    assert BROKEN in texts(plot_components({BROKEN: (1, 0, 2)}, "type2"))
    figure = plot_means([BROKEN, BROKEN], means, BROKEN)
    assert BROKEN in texts(figure)
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == [BROKEN, HIDDEN]


def test_what_is_not_estimable_is_labelled():
    lacking = (np.nan,) * 3
    assert "not estimable" in texts(plot_means(["a"], {(1,): (1, 0, 2), (2,): lacking}, "y"))
    shown = texts(plot_components({"A": lacking, "B": (-1, np.nan, np.nan), "Residual": (1, 0.5, np.inf)}, "type2"))
    assert {"not estimable", "−1", "inf"} <= set(shown)


def test_a_figure_that_jupyter_shows_is_not_shown_again(monkeypatch):
    monkeypatch.setattr(pyplot, "get_backend", lambda: "inline")
    figure = DESIGN.plot()
    assert pyplot.get_fignums()
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert not pyplot.get_fignums()


def test_bad_axes_and_a_missing_extra(monkeypatch):
    with pytest.raises(no.InputError, match="Matplotlib Axes"):
        DESIGN.plot("plot.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"nonortho\[plot\]"):
        DESIGN.plot()
