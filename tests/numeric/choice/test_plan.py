import json
from itertools import combinations_with_replacement

import numpy as np
import pytest

import nonortho as no
from derive.methods import METHODS, method_named
from derive.model.model import Model
from numeric.choice import search
from numeric.choice.scoring import Scorer
from numeric.floats.analysis import float_analysis

COUNTS = np.array([[0, 1, 2], [3, 2, 1]])
SQUARE = np.array([[0, 1, 1], [2, 2, 2], [3, 3, 3]])
SIGMA2 = {"A": 1, "B": 0.5, "A:B": 0.25, "Residual": 1.5}
COSTS = np.array([[5, 1, 2], [0.5, 1, 3]])


def mse(counts, target, method="type2", sigma2=SIGMA2, formula=None, **options):
    """One design's score, by the unbatched engine."""
    try:
        analysis = float_analysis(counts, formula, method, **options)
    except no.InputError:
        return np.inf
    if analysis.bias(target) is None:
        return np.inf
    bias = sum(c * sigma2[u] for u, c in analysis.bias(target).items())
    return bias**2 + sum(c * sigma2[u] * sigma2[v] for (u, v), c in analysis.covariance(target, target).items())


def changed(counts, units):
    for cells in combinations_with_replacement(range(counts.size), abs(units)):
        table = counts + np.sign(units) * np.bincount(cells, minlength=counts.size).reshape(counts.shape)
        if table.min() >= 0:
            yield table


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units, target", [(2, "A"), (-2, "A:B")])
def test_agrees_with_brute_force(method, units, target):
    p = no.plan(COUNTS, SIGMA2, target=target, method=method, **{"add" if units > 0 else "drop": abs(units)})
    assert p.search == "exhaustive"
    assert p.mse == pytest.approx(min(mse(table, target, method) for table in changed(COUNTS, units)), rel=1e-10)
    assert p.mse == pytest.approx(mse(p.design.counts, target, method), rel=1e-10)
    assert p.mse_before == pytest.approx(mse(COUNTS, target, method), rel=1e-10)
    assert sum(p.changes.values()) == p.design.counts.sum() - COUNTS.sum() == units


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "shape, formula, options",
    [
        ((3, 2, 2), "(1|A) + (1|B) + (1|C) + (1|A:B)", {}),
        ((2, 2, 2), "(1|A) + (1|B) + (1|A:B) + (1|A:B:C)", {"cell_means": "classes"}),
        ((3, 2, 2), "(1|A) + (1|A:B) + (1|A:B:C)", {"class_ms": "unweighted"}),
        ((3, 3), "(1|A) + B + (1|A:B)", {"restricted": True}),
    ],
)
def test_a_batch_scores_as_its_designs_do_one_by_one(method, shape, formula, options):
    """Balanced tables and those with no replication take other branches of the engine than their neighbours."""
    size = np.prod(shape)
    batch = np.vstack([np.ones(size, int), np.full(size, 2), np.random.default_rng(0).integers(1, 5, (4, size))])
    batch[-2:, 1] = 0
    model = Model.of(no.Design(np.ones(shape)), formula, options.get("restricted", False))
    sigma2 = {u: 1 / place for place, u in enumerate(model.components, 1)}
    chosen = method_named(method, **{key: value for key, value in options.items() if key != "restricted"})
    scores = Scorer(model, model.design.codes, chosen, np.array(list(sigma2.values())), "A")(batch)
    expected = [mse(counts.reshape(shape), "A", method, sigma2, formula, **options) for counts in batch]
    np.testing.assert_allclose(scores, expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["reml", "mivque0"])
def test_likelihood_methods_agree_with_brute_force(method):
    def score(table):
        c = no.compare(table, {"A": 2, "Residual": 1}, methods="mivque0")
        return c.bound["A"] if method == "reml" else c.mse[method]["A"]

    p = no.plan([1, 2, 6], {"A": 2, "Residual": 1}, add=3, method=method)
    assert p.mse == pytest.approx(min(map(score, changed(np.array([1, 2, 6]), 3))))


def test_costs_and_closed_cells_agree_with_brute_force():
    tables = [table for units in range(1, 4) for table in changed(COUNTS, units) if table[1, 0] == 3]
    affordable = [(mse(t, "A"), t.sum() - COUNTS.sum()) for t in tables if np.sum((t - COUNTS) * COSTS) <= 3.5]
    options = {"target": "A", "costs": COSTS, "budget": 3.5, "closed": [(2, 1)]}
    assert no.plan(COUNTS, SIGMA2, **options).mse == pytest.approx(min(affordable)[0])
    p = no.plan(COUNTS, SIGMA2, add=2, **options)
    assert p.mse == pytest.approx(min(score for score, units in affordable if units == 2))
    assert p.cost == np.sum((p.design.counts - COUNTS) * COSTS) <= 3.5
    kept = no.plan(COUNTS, SIGMA2, drop=2, target="A", costs=COSTS, budget=8.5)
    assert kept.mse == pytest.approx(min(mse(t, "A") for t in changed(COUNTS, -2) if np.sum(t * COSTS) <= 8.5))


def test_a_budget_that_is_met_exactly_survives_rounding():
    p = no.plan([2, 2, 2], {"A": 1, "Residual": 1}, add=3, costs={1: 0.1, 2: 0.1, 3: 0.1}, budget=0.3)
    assert p.design == no.Design([3, 3, 3])


@pytest.mark.parametrize(
    "options",
    [{"add": 7}, {"drop": 3}, {"add": 5, "budget": 7}, {"budget": 7}, {"add": 6, "method": "unweighted"}],
)
def test_exchange_finds_the_exhaustive_optimum(options, monkeypatch):
    options = options | {"target": "A", "costs": {(1, 1): 3, (1, 2): 2}}
    best = no.plan(SQUARE, SIGMA2, **options)
    monkeypatch.setattr(search, "MAX_EXHAUSTIVE_ENTRIES", 0)
    found = no.plan(SQUARE, SIGMA2, **options)
    assert (best.search, found.search) == ("exhaustive", "exchange")
    assert found.mse == pytest.approx(best.mse, rel=1e-9)
    assert found.cost <= options.get("budget", np.inf)


def test_many_observations_balance_a_one_way_design():
    p = no.plan(np.arange(1, 13), {"A": 1, "Residual": 1}, add=12 * 30 - 78)
    assert p.search == "exchange" and "a better plan may exist" in p.notes[0]
    assert p.design == no.Design(np.full(12, 30))


def test_a_plan_can_mend_a_design_that_falls_apart():
    p = no.plan(np.kron(np.eye(2), np.full((2, 2), 2)), SIGMA2, add=1, target="A", method="unweighted")
    assert np.isnan(p.mse_before) and p.mse == pytest.approx(mse(p.design, "A", "unweighted"))
    assert len(p.design.empty) == 7
    assert json.loads(p.render("json"))["mse_before"] is None


def test_nesting_that_only_the_data_show_is_kept():
    counts = np.kron(np.eye(3), [1, 2])
    p = no.plan(counts, {"A": 1, "B": 1, "Residual": 1}, add=3, target="A", formula="(1|A) + (1|B)")
    assert np.array_equal(p.design.counts, np.kron(np.eye(3), [2, 2]))
    assert p.to_pandas()["change"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "either `add` or `drop`"),
        ({"add": 1, "drop": 1}, "either `add` or `drop`"),
        ({"add": -1}, "whole number from 0"),
        ({"add": 10**9}, "to 1,000,000"),
        ({"drop": 10}, "from 0 to 9"),
        ({"drop": 7}, "No plan was found"),
        ({"add": 1, "target": None}, "Name the component"),
        ({"add": 1, "target": "C"}, "no component 'C'"),
        ({"add": 1, "method": "ml"}, "Choose from type1"),
        ({"add": 1, "sigma2": SIGMA2 | {"A": [1, 2]}}, "not an array"),
        ({"add": 1, "closed": [(9, 9)]}, "no level of A"),
        ({"add": 1, "closed": (1, 1)}, "one label for each factor"),
        ({"add": 1, "closed": no.Design(COUNTS + 1).cells}, "is closed"),
        ({"add": 1, "costs": [1, 2]}, r"A × B \(2 × 3\)"),
        ({"add": 1, "costs": -COSTS}, r"cell \(1, 1\) is -5"),
        ({"add": 4, "costs": COSTS, "budget": 1}, "cheapest plan costs 2"),
        ({"budget": 5, "costs": 0 * COSTS}, "Give `add` as well"),
        ({"add": 1, "design": np.ones((60, 60))}, "2,500 cells"),
        ({"add": 1, "design": COUNTS * 10**8}, "in a cell"),
        ({"add": 50, "design": np.tri(50)}, "Close some cells"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(no.InputError, match=message):
        no.plan(**{"design": COUNTS, "sigma2": SIGMA2, "target": "A"} | options)
