"""Least-squares means, effects, contrasts and polynomials. R's figures are from emmeans 1.8.4 and lmerTest 3.1.3."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from known import PAPERS
from tables import dummies, model_matrix, rows_of

import nonortho as no

PIGS = no.read(PAPERS / "pigs.csv")
FULL = no.anova(PIGS, "gain ~ sire*ration", "type3")
EMPTY_CORNER = [[0, 2, 3], [2, 3, 1], [3, 2, 2]]


def column(result, field="estimate"):
    return np.array([getattr(row, field) for row in result.values()])


def test_limits_and_contrasts_agree_with_emmeans():
    mean = FULL.lsmeans("sire")[2]
    assert (mean.df, mean.lower, mean.upper) == pytest.approx((12, 5.29408953959, 7.63924379374), rel=1e-10)
    contrast = FULL.contrast(sire=[1, -1, 0], ration=[1, -1])
    assert (contrast.estimate, contrast.se) == pytest.approx((6.73333333333, 1.82503170952), rel=1e-10)
    assert contrast.ss == pytest.approx(6.73333333333**2 / (1 / 2 + 1 / 2 + 1 / 5 + 1 / 3))
    assert FULL.contrast({"ration": {2: -1, 1: 1}}, sire=pd.Series({2: -1, 1: 1})).p == pytest.approx(contrast.p)


def test_a_split_plot_agrees_with_lmertest():
    # Every subject is complete, so REML gives the same components.
    result = no.anova(no.read(PAPERS / "repeated.csv"), "y ~ a*b*time + (1|subject)")
    means = result.lsmeans("time:a")
    mean = means[3, 2]
    assert (mean.estimate, mean.se, mean.lower) == pytest.approx((42.75, 3.23720776671, 36.0677887328), rel=1e-6)
    assert mean.df == pytest.approx(23.94, abs=0.005)
    assert "generalised least squares" in " ".join(means.notes)
    between, within = result.contrast(a=[1, -1, 0]), result.contrast(time=[1, -1, 0])
    assert (between.se, between.df, within.se, within.df) == pytest.approx((3.7291899901, 15, 1.39692390643, 30), 1e-6)
    assert between.ss / result.ms["subject"] == pytest.approx(between.f)


def test_a_negative_component_is_taken_as_zero_as_in_lmertest():
    result = no.anova(no.read(PAPERS / "swine_blocks.csv"), "gain ~ methionine*protein + (1|lysine)")
    means = result.lsmeans("methionine")
    assert result.components["lysine"] < 0
    assert column(means) == pytest.approx([1.259375, 1.255, 1.26357142857])
    assert "taken as zero" in " ".join(means.notes)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("method", ["type1", "type3", "unweighted"])
def test_random_terms_give_generalised_least_squares(method, restricted):
    data = rows_of([[0, 2, 3, 1], [2, 3, 1, 4], [3, 2, 2, 1]], seed=3)
    random = np.random.default_rng(0)
    data["y"] = data["y"] + sum(dummies(data, t) @ random.normal(0, 3, size) for t, size in (("B", 4), ("A:B", 11)))
    formula = "y ~ A + (1|B) + (1|A:B)"
    sigma2 = no.anova(data, formula, method).components
    v = sigma2["Residual"] * np.eye(24) + sum(
        max(sigma2[t], 0) * dummies(data, t) @ dummies(data, t).T for t in ("B", "A:B")
    )
    x = dummies(data, "A")
    covariance = np.linalg.inv(x.T @ np.linalg.solve(v, x))
    result = no.anova(data, formula, method, restricted=restricted)
    assert column(result.lsmeans("A")) == pytest.approx(covariance @ x.T @ np.linalg.solve(v, data["y"]))
    assert column(result.lsmeans("A"), "se") == pytest.approx(np.sqrt(covariance.diagonal()))
    assert result.effects("A").covariance == pytest.approx((np.eye(3) - 1 / 3) @ covariance @ (np.eye(3) - 1 / 3))


@pytest.mark.parametrize("seed", range(12))
def test_means_and_their_estimability_against_the_model_matrix(seed):
    random = np.random.default_rng(seed)
    shape = (3, 3, 2)
    counts = random.integers(1, 4, shape) * (random.random(shape) < 0.75)
    counts[0, 0, 0] = counts[1, 1, 1] = counts[2, 2, 0] = 2
    terms = [["A", "B", "C"], ["A", "B", "C", "A:B"], ["A", "B", "C", "A:B", "A:C", "B:C"]][seed % 3]
    data = rows_of(counts, seed)
    grid = rows_of(np.ones(shape, int))
    whole = model_matrix(grid, terms)
    x = np.repeat(whole, counts.ravel(), axis=0)
    result = no.anova(data, "y ~ " + " + ".join(terms))
    for term in ("A", "C", "C:A", "A:B:C"):
        averages = dummies(grid, term).T
        functions = averages @ whole / averages.sum(axis=1, keepdims=True)
        pairs = np.array([one - other for i, one in enumerate(functions) for other in functions[i + 1 :]])
        for ours, own in ((result.lsmeans(term), functions), (result.pairwise(term, "none"), pairs)):
            weights = own @ np.linalg.pinv(x)
            known = np.where(np.abs(weights @ x - own).max(axis=1) < 1e-9, 1, np.nan)
            assert column(ours) == pytest.approx(known * (weights @ data["y"]), nan_ok=True)
            errors = np.sqrt(result.ms["Residual"] * np.sum(weights**2, axis=1))
            assert column(ours, "se") == pytest.approx(known * errors, nan_ok=True)


def test_what_needs_an_empty_cell_is_labelled():
    result = no.anova(rows_of(EMPTY_CORNER), "y ~ A*B")
    means = result.lsmeans("A")
    assert [mean.estimable for mean in means.values()] == [False, True, True]
    assert "not estimable" in str(means)
    assert "Not estimable: 1." in " ".join(means.notes)
    assert json.loads(means.render("json"))["lsmeans"]["1"]["estimate"] is None
    assert not result.contrast(A=[1, -1, 0]).estimable
    assert result.contrast(A=[1, -1, 0], B=[0, 1, 1]).estimable


def test_nested_levels_are_averaged_within_their_parents():
    counts = np.array([[2, 3, 0], [1, 4, 2]])
    data = rows_of(counts)
    cells = pd.DataFrame(data).groupby(["A", "B"]).y.mean()
    expected = cells.groupby("A").mean().to_numpy()
    numbered = data | {"B": 10 * data["A"] + data["B"]}
    for rows, formula in ((data, "y ~ A/B"), (numbered, "y ~ A + B"), (numbered, "y ~ A*B"), (numbered, "y ~ B + A:B")):
        assert column(no.anova(rows, formula).lsmeans("A")) == pytest.approx(expected)
    assert column(no.anova(numbered, "y ~ A + B").lsmeans("B")) == pytest.approx(cells.to_numpy())
    nested = no.anova(data, "y ~ A/B")
    assert list(nested.lsmeans("A:B")) == list(cells.index)
    assert column(no.anova(numbered, "y ~ A + B").effects("A")) == pytest.approx(expected - expected.mean())
    with pytest.raises(no.InputError, match="Ask for A:B"):
        nested.lsmeans("B")


def test_subjects_nested_in_a_table_with_an_empty_cell():
    data = rows_of(2 * np.array([[[0, 0], [1, 1]], [[1, 0], [1, 1]]]))
    data["C"] = 100 * data["A"] + 10 * data["B"] + data["C"]
    means = no.anova(data, "y ~ A + B + C").lsmeans("A")
    assert not means[1].estimable
    assert means[2].estimate == pytest.approx((data["y"][4:6].mean() + data["y"][6:].mean()) / 2)


def test_effects_and_their_covariance_agree_with_r():
    expected = [[0.345946502058, -0.112633744856], [-0.112633744856, 0.261471193416]]
    assert FULL.effects("sire").covariance[:2, :2] == pytest.approx(np.array(expected), rel=1e-10)
    additive = no.anova(PIGS, "gain ~ sire + ration")
    for last_is_zero in ([{"sire": [0, 0, 1]}, {"ration": {2: 1}}], np.eye(6)[[3, 5]]):
        effects = additive.effects("sire", last_is_zero)
        assert column(effects) == pytest.approx([-0.460674157303, 1.741573033708, 0])
        assert column(effects, "se") == pytest.approx([1.34008826748, 1.18343847708, 0])
        assert math.isnan(effects[3].p)
        assert (effects.intercept.estimate, effects.intercept.se) == pytest.approx((5.269662921348, 0.83681737226))


@pytest.mark.parametrize("constraints", ["sum", "weighted"])
def test_effects_meet_their_constraints_and_give_the_cell_means(constraints):
    data = rows_of(EMPTY_CORNER)
    result = no.anova(data, "y ~ A*B")
    a, b, both = (result.effects(term, constraints) for term in ("A", "B", "B:A"))
    weights = np.array(EMPTY_CORNER) if constraints == "weighted" else np.sign(EMPTY_CORNER)
    table = np.zeros((3, 3))
    for (i, j), mean in pd.DataFrame(data).groupby(["A", "B"]).y.mean().items():
        table[i - 1, j - 1] = both[j, i].estimate
        assert a.intercept.estimate + a[i].estimate + b[j].estimate + both[j, i].estimate == pytest.approx(mean)
    margin = weights.sum(axis=1) if constraints == "weighted" else np.ones(3)
    sums = [*(weights * table).sum(axis=0), *(weights * table).sum(axis=1), margin @ column(a)]
    assert sums == pytest.approx(np.zeros(7), abs=1e-10)


def test_effects_of_a_disconnected_design_are_labelled():
    result = no.anova(rows_of(np.kron(np.eye(2, dtype=int), [[1, 2], [2, 1]])), "y ~ A + B")
    assert not any(effect.estimable for effect in result.effects("A").values())
    pairs = result.pairwise("A", "duncan")
    assert [pair for pair, difference in pairs.items() if difference.estimable] == [(1, 2), (3, 4)]


def test_polynomials_use_the_levels_own_values():
    data = rows_of([3, 3, 3, 3])
    doses = np.array([1, 2, 4, 8])[data["A"] - 1]
    residuals = [np.polyfit(doses, data["y"], degree, full=True)[1][0] for degree in range(4)]
    by_label = no.anova(data | {"A": doses}, "y ~ A").polynomials("A")
    assert list(by_label) == ["linear", "quadratic", "cubic"]
    assert column(by_label, "ss") == pytest.approx(-np.diff(residuals))
    named = no.anova(data | {"A": np.array(list("wxyz"))[data["A"] - 1]}, "y ~ A")
    for values in ([1, 2, 4, 8], {"A": [1, 2, 4, 8]}, {"z": 8, "y": 4, "x": 2, "w": 1}):
        assert column(named.polynomials("A", 2, values)) == pytest.approx(column(by_label)[:2])
    with pytest.raises(no.InputError, match="values="):
        named.polynomials("A")


def test_hundreds_of_levels():
    data = rows_of(np.full((300, 40), 2))
    result = no.anova(data, "y ~ A*B")
    assert column(result.lsmeans("A")) == pytest.approx(data["y"].reshape(300, -1).mean(axis=1))
    assert column(result.lsmeans("A:B"), "se") == pytest.approx(np.full(12_000, np.sqrt(result.ms["Residual"] / 2)))
    assert column(result.polynomials("A"), "ss").sum() == pytest.approx(result.ss["A"])
    for call in (result.pairwise, result.effects, result.polynomials):
        with pytest.raises(no.InputError, match="limit is"):
            call("A:B")


def test_unknown_components_leave_the_means_unknown():
    means = no.anova(rows_of(EMPTY_CORNER), "y ~ (1|B) + A", "type1").lsmeans("A")
    assert np.isnan(column(means)).all()
    assert "needs the variance of B" in " ".join(means.notes)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.lsmeans("sier"), "Did you mean 'sire'"),
        (lambda r: r.lsmeans(3), "Name a factor"),
        (lambda r: r.lsmeans("sire:sire"), "named twice"),
        (lambda r: r.lsmeans("sire", 95), "between 0 and 1"),
        (lambda r: r.lsmeans("sire")[7], "no level of sire called 7"),
        (lambda r: no.anova(PIGS, "gain ~ ration + (1|sire)").lsmeans("sire"), "is random"),
        (lambda r: r.effects("sire:ration"), "no fixed term"),
        (lambda r: r.effects("sire", "treatment"), "sum or weighted"),
        (lambda r: r.effects("sire", [{"sire": [1, 1, 1]}]), "Add 1 more"),
        (lambda r: r.effects("sire", [{"sire": [1, -1, 0]}, {"ration": [1, 1]}]), "restrict the model"),
        (lambda r: r.effects("sire", [[1, 2]]), "1 for the mean, 3 for sire, 2 for ration"),
        (lambda r: r.effects("sire", [{}]), "only zeros"),
        (lambda r: r.effects("sire", {"sire": [1, 1, 1]}), "a list with one entry"),
        (lambda r: r.contrast(), "Give the weights"),
        (lambda r: r.contrast([1, -1, 0]), "Give the weights"),
        (lambda r: r.contrast(sire=[1, -1]), "needs 3 finite numbers"),
        (lambda r: r.contrast(sire=[1, None, "x"]), "needs 3 finite numbers"),
        (lambda r: r.contrast(sire=[0, 0, 0]), "weight 0"),
        (lambda r: r.contrast(sire={4: 1}), "no level of sire"),
        (lambda r: r.polynomials("sire", 0), "highest power"),
        (lambda r: r.polynomials("sire", values=[1, 1, 2]), "a different number"),
        (lambda r: r.polynomials("sire:ration", values=[1, 2, 3]), "several factors"),
        (lambda r: r.pairwise("sire", "scheffe"), "no adjustment"),
        (lambda r: r.pairwise("sire", alpha=5), "between 0 and 1"),
        (lambda r: r.pairwise("sire")[1, 1], "two different levels"),
        (lambda r: r.component_ci(method="wald"), "satterthwaite or mls"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(no.InputError, match=words):
        call(no.anova(PIGS, "gain ~ sire + ration"))


def test_every_result_prints_and_converts():
    mixed = no.anova(rows_of(EMPTY_CORNER), "y ~ A + (1|B) + (1|A:B)")
    results = [mixed, mixed.component_ci(), mixed.lsmeans("A"), mixed.effects("A"), mixed.pairwise("A")]
    results += [mixed.polynomials("A"), mixed.contrast(A=[1, 1, 0]), FULL.pairwise("sire:ration", "duncan")]
    for result, rows in zip(results, [4, 3, 3, 3, 3, 2, 1, 15], strict=True):
        assert len(result.to_pandas()) == rows
        assert json.loads(result.render("json"))["notes"] == list(result.notes)
        assert all(result.notes[0][:4] in result.render(format) for format in ("text", "markdown", "latex", "html"))
        with pytest.raises(AttributeError):
            result.notes = ()


def test_results_can_be_sent_between_processes():
    mixed = no.anova(rows_of(EMPTY_CORNER), "y ~ A + (1|B) + (1|A:B)", "type3", restricted=True)
    nested = no.anova(rows_of(EMPTY_CORNER), "y ~ (1|A/B)", "unweighted", cell_means="classes", class_ms="unweighted")
    filled = no.fill_missing({"A": [1, 1, 1, 2, 2], "y": [1, 2, None, 4, 7]}, "y ~ A")
    parts = [mixed.component_ci(), mixed.lsmeans("A"), mixed.effects("A"), mixed.pairwise("A"), mixed.polynomials("A")]
    for result in (mixed, nested, filled, *parts):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_plots_show_the_results():
    from matplotlib import pyplot

    mixed = no.anova(PIGS, "gain ~ ration + (1|sire) + (1|sire:ration)")
    axes = FULL.lsmeans("sire:ration").plot().axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2", "3"]
    assert {label.get_text() for label in mixed.plot_components().axes[0].get_yticklabels()} == set(mixed.components)
    points = FULL.plot_residuals().axes[0].lines[0].get_xydata()
    assert np.sum(points[:, 1] ** 2) == pytest.approx(26.0666666667)
    pyplot.close("all")
    summary = no.Summary({"A": [1, 2], "n": [3, 4], "mean": [1, 2], "sd": [1, 1]}, count="n", mean="mean", sd="sd")
    with pytest.raises(no.InputError, match="need the observations"):
        no.anova(summary, "y ~ A").plot_residuals()
