"""Intervals for the components, and by seeded simulation their coverage and the tests' size."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats
from tables import dummies, rows_of

import nonortho as no
from numeric.analyses.anova import Anova
from numeric.data.cell_data import CellData
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.ftest import f_test

COUNTS = [[0, 1, 2, 5, 3], [2, 4, 1, 1, 2], [3, 2, 6, 0, 1], [1, 1, 3, 2, 4], [5, 2, 1, 3, 1], [2, 3, 2, 1, 6]]
RANDOM = "y ~ (1|A) + (1|B) + (1|A:B)"
MIXED = "y ~ A + (1|B) + (1|A:B)"
SIGMA2 = {"A": 2, "B": 1, "A:B": 0.5, "Residual": 1}


def simulate(formula, method, sigma2, replicates):
    """Analyses of seeded raw data. The design's share of the work is done once."""
    data, random = rows_of(COUNTS), np.random.default_rng(1)
    first = no.anova(data, formula, method)
    columns = {u: np.eye(len(data["y"])) if u == "Residual" else dummies(data, u) for u in sigma2}
    cells = dummies(data, "A:B")
    for _ in range(replicates):
        y = sum(z @ random.normal(0, math.sqrt(sigma2[u]), z.shape[1]) for u, z in columns.items())
        means = y @ cells / cells.sum(axis=0)
        summary = CellData(first.design, "y", 0.0, means, np.sum((y - cells @ means) ** 2))
        yield Anova(MeanSquareFit(summary, first._fit.analysis, {}))


@cache
def coverage(method, replicates=1500):
    """Each kind of interval's share of hits, by component. Where there is no interval, that is a miss."""
    hits = {(kind, u): 0 for kind in ("satterthwaite", "mls") for u in SIGMA2}
    for result in simulate(RANDOM, method, SIGMA2, replicates):
        for kind in ("satterthwaite", "mls"):
            for u, (lower, upper) in result.component_ci(0.95, kind).items():
                hits[kind, u] += lower <= SIGMA2[u] <= upper
    return {key: count / replicates for key, count in hits.items()}


def size(method, source, replicates=2000):
    results = simulate(RANDOM, method, SIGMA2 | {source: 0}, replicates)
    return np.mean([result.p[source] < 0.05 for result in results])


def fixed_part_errors(method, replicates=300):
    """How often a mean's interval misses, and how often Tukey's test finds any difference where there is none."""
    results = simulate(MIXED, method, {u: SIGMA2[u] for u in ("B", "A:B", "Residual")}, replicates)
    return np.mean([(r.lsmeans("A")[1].p < 0.05, bool(r.pairwise("A").significant)) for r in results], axis=0)


@pytest.mark.parametrize("method", ["type2", "unweighted"])
def test_coverage_on_an_unbalanced_design(method):
    found = coverage(method)
    # Three standard errors of the simulation are 0.017.
    assert [found["mls", u] for u in SIGMA2] == pytest.approx([0.95] * 4, abs=0.02)
    assert found["satterthwaite", "Residual"] == found["mls", "Residual"]
    # Satterthwaite's interval is known to fall short where a mean square is subtracted.
    assert all(0.8 < found["satterthwaite", u] < 0.97 for u in SIGMA2)


@pytest.mark.parametrize("method", ["type2", "type3", "unweighted"])
@pytest.mark.parametrize("source", ["A", "A:B"])
def test_size_on_an_unbalanced_design(method, source):
    # Three standard errors of the simulation are 0.015.
    assert size(method, source) == pytest.approx(0.05, abs=0.015)


def test_error_rates_of_means_with_random_terms():
    # Three standard errors of the simulation are 0.038.
    assert fixed_part_errors("type2") == pytest.approx([0.05, 0.05], abs=0.038)


def test_intervals_of_a_balanced_one_way_layout():
    data = rows_of([4] * 6)
    result = no.anova(data | {"y": data["y"] + data["A"]}, "y ~ (1|A)")
    between, within = result.ms.values()
    exact = result.ss["Residual"] / stats.chi2.ppf([0.95, 0.05], 18)
    for method in ("satterthwaite", "mls"):
        assert result.component_ci(0.9, method)["Residual"] == pytest.approx(exact)
    df = (between - within) ** 2 / (between**2 / 5 + within**2 / 18)
    assert result.component_ci(0.9)["A"] == pytest.approx(
        df * (between - within) / 4 / stats.chi2.ppf([0.95, 0.05], df)
    )
    assert result.component_se["A"] == pytest.approx(math.sqrt(2 * (between**2 / 5 + within**2 / 18)) / 4)
    # The modified large-sample limits are made to be 0 exactly where the F test is on the edge.
    assert result.component_ci(1 - 2 * result.p["A"], "mls")["A"].lower == pytest.approx(0, abs=1e-6)
    null = no.anova({"A": [1, 1, 2, 2, 3, 3], "y": [1, 5, 2, 5, 3, 6]}, "y ~ (1|A)")
    assert null.p["A"] > 0.5
    assert null.component_ci(2 * null.p["A"] - 1, "mls")["A"].upper == pytest.approx(0, abs=1e-9)


def test_a_negative_estimate_has_no_satterthwaite_interval():
    intervals = no.anova({"A": [1, 1, 2, 2], "y": [1, 5, 2, 5]}, "y ~ (1|A)").component_ci()
    assert all(map(math.isnan, intervals["A"]))
    assert 'Use method="mls"' in " ".join(intervals.notes)


def test_henderson1_has_errors_but_no_tests_or_intervals():
    result = no.anova(rows_of(COUNTS), RANDOM, "henderson1")
    assert all(map(math.isnan, result.p.values()))
    assert all(se > 0 for se in result.component_se.values())
    with pytest.raises(no.InputError, match="Use component_se"):
        result.component_ci()


def test_the_f_test_takes_arrays():
    ms = {"A": np.array([6.0, 6, 6]), "u": np.array([3.0, 1, 0.1 + 0.2]), "v": np.array([1.0, 2, 0.3])}
    f, den_df, p = f_test("A", {"u": 1, "v": -1}, ms, {"A": 2, "u": 9, "v": 4})
    assert (f[0], den_df[0], p[0]) == pytest.approx((3, 3.2, stats.f.sf(3, 2, 3.2)))
    assert np.isnan([f[1:], den_df[1:], p[1:]]).all()
