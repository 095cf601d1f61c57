"""Faults that users of other tools have reported, and tests that must not be made from rounding error."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from known import PAPERS
from tables import dummies, residual_ss, rows_of

import nonortho as no

EMPTY_CORNER = [[0, 2, 3], [2, 3, 1], [3, 2, 2]]
RANDOM = "y ~ (1|A) + (1|B) + (1|A:B)"
METHODS = ["type1", "type2", "type3", "unweighted", "unweighted-approx", "henderson1"]


def has_note(result, words):
    return any(words in note for note in result.notes)


def test_type3_ignores_the_names_and_order_of_levels_and_rows():
    counts = np.array([[2, 3], [4, 2]])
    data = pd.DataFrame(rows_of(counts))
    means = data.groupby(["A", "B"]).y.mean().to_numpy()
    signs = {"A": [1, 1, -1, -1], "B": [1, -1, 1, -1], "A:B": [1, -1, -1, 1]}
    expected = {source: (means @ own) ** 2 / np.sum(1 / counts) for source, own in signs.items()}
    renamed = data.assign(A=data.A.map({1: "z", 2: "a"}))
    reordered = data.assign(B=pd.Categorical(data.B, [2, 1]))
    for variant in (data, renamed, reordered, data.sample(frac=1, random_state=1)):
        result = no.anova(variant, "y ~ A*B", "type3")
        assert {source: result.ss[source] for source in expected} == pytest.approx(expected, rel=1e-12)


def test_an_empty_cell_costs_the_interaction_one_df():
    data = rows_of(EMPTY_CORNER)
    second, third = (no.anova(data, "y ~ A*B", method) for method in ("type2", "type3"))
    assert dict(second.df) == dict(third.df) == {"A": 2, "B": 2, "A:B": 3, "Residual": 10}
    additive = residual_ss(data, ["A", "B"])
    cells = dummies(data, "A:B")
    for term, other in ("AB", "BA"):
        assert second.ss[term] == pytest.approx(residual_ss(data, [other]) - additive, rel=1e-10)
        # Type III: the unweighted residuals of the term's levels on the other factor, as contrasts of the cell means.
        own, swept = (np.sign(cells.T @ dummies(data, factor)) for factor in (term, other))
        functions = (own - swept @ np.linalg.pinv(swept) @ own).T @ np.linalg.pinv(cells)
        expected = data["y"] @ np.linalg.pinv(functions, 1e-10) @ functions @ data["y"]
        assert third.ss[term] == pytest.approx(expected, rel=1e-10)
    for result in (second, third):
        assert result.ss["A:B"] == pytest.approx(additive - residual_ss(data, ["A:B"]), rel=1e-10)


def test_nesting_is_read_from_the_data():
    data = rows_of(np.kron(np.eye(3, dtype=int), [5, 5, 5, 5]))
    result = no.anova(data, "y ~ A + B")
    assert dict(result.df) == {"A": 2, "B": 9, "Residual": 48}
    assert has_note(result, "B is nested in A")


def test_integer_levels_are_a_factor():
    assert no.anova(rows_of([3, 4, 2]), "y ~ A").df["A"] == 2


def test_one_observation_a_cell():
    data = rows_of(np.ones((3, 4), int))
    result = no.anova(data, "y ~ A*B")
    assert dict(result.df) == {"A": 2, "B": 3, "A:B": 6, "Residual": 0}
    assert result.ss["A:B"] == pytest.approx(residual_ss(data, ["A", "B"]))
    assert all(map(math.isnan, [*result.f.values(), *result.p.values()]))
    assert has_note(result, "no residual degrees of freedom")
    assert has_note(result, "Drop A:B")
    mean = result.lsmeans("A")[1]
    assert mean.estimate == pytest.approx(data["y"][:4].mean())
    assert math.isnan(mean.se)
    assert result.pairwise("A").significant == ()


def test_a_declared_level_with_no_rows_is_ignored():
    plain = pd.DataFrame(rows_of([[2, 3], [4, 2], [1, 2]]))
    declared = plain.assign(A=pd.Categorical(plain.A, [1, 9, 2, 3]))
    one, other = (no.anova(data, "y ~ A*B") for data in (plain, declared))
    assert other.df["A"] == 2
    assert list(other.lsmeans("A")) == list(other.effects("A")) == [1, 2, 3]
    assert dict(other.pairwise("A")) == dict(one.pairwise("A"))


@pytest.mark.parametrize("name", ["size-average", "C", "E", "lambda", "yield", "self", "weights", "estimate", "notes"])
def test_awkward_column_names(name):
    data = rows_of([[2, 3], [4, 2]])
    plain = no.anova(data, "y ~ A*B")
    factor = no.anova({name: data["A"], "B": data["B"], "y": data["y"]}, f"y ~ `{name}`*B")
    response = no.anova(data | {name: data["y"]}, f"`{name}` ~ A*B")
    assert factor.f[name] == response.f["A"] == plain.f["A"]
    assert factor.contrast({name: [1, -1]}).ss == factor.contrast(**{name: [1, -1]}).ss == plain.contrast(A=[1, -1]).ss
    assert factor.lsmeans(f"{name}:B").to_pandas().shape == (4, 7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9), (1e-100, 0), (1e100, 0)])
def test_the_unit_and_origin_change_nothing(method, scale, shift):
    data = rows_of(EMPTY_CORNER)
    # Multiples of 1/1024 survive the shift exactly.
    data["y"] = np.round(1024 * (data["y"] + data["A"] * data["B"])) / 1024
    one, other = (no.anova(data | {"y": y}, RANDOM, method) for y in (data["y"], data["y"] * scale + shift))
    assert (one.df, one.denominator, one.notes) == (other.df, other.denominator, other.notes)
    for name, power in (("f", 0), ("den_df", 0), ("p", 0), ("shares", 0), ("components", 2), ("component_se", 2)):
        expected = {key: value * scale**power for key, value in getattr(one, name).items()}
        assert dict(getattr(other, name)) == pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)
    if method != "henderson1":
        one, other = (
            no.anova(data | {"y": y}, "y ~ A + (1|B) + (1|A:B)") for y in (data["y"], data["y"] * scale + shift)
        )
        assert other.pairwise("A")[1, 2].p == pytest.approx(one.pairwise("A")[1, 2].p, rel=1e-9)
        assert other.contrast(A=[0.1, 0.2, -0.3]).f == pytest.approx(one.contrast(A=[1, 2, -3]).f, rel=1e-9)


def test_a_negative_estimate_is_kept_and_flagged():
    result = no.anova({"A": [1, 1, 2, 2], "y": [1, 5, 2, 4]}, "y ~ (1|A)")
    assert dict(result.components) == {"A": -2.5, "Residual": 5}
    assert dict(result.shares) == {"A": 0, "Residual": 1}
    assert has_note(result, "In the shares it counts as zero")
    assert has_note(result, "negative estimate")
    assert any(line.startswith("A ") and line.endswith("negative") for line in str(result).splitlines())


def test_a_test_that_unequal_counts_make_approximate_says_so():
    unequal, equal = rows_of([[2, 3], [4, 2], [1, 5]]), rows_of(np.full((3, 2), 2))
    assert has_note(no.anova(unequal, "y ~ A*B", "unweighted"), "p-value for A, B and A:B may be only approximate")
    assert has_note(no.anova(unequal, RANDOM, "unweighted"), "may be only approximate")
    for result in (no.anova(unequal, "y ~ A*B"), no.anova(unequal, "y ~ A + (1|B)"), no.anova(equal, RANDOM)):
        assert not has_note(result, "approximate")


def test_no_p_value_from_a_negative_denominator():
    data = rows_of(np.full((2, 2, 2), 2))
    data["y"] = data["y"] + 10 * (-1.0) ** (data["A"] + data["B"] + data["C"])
    result = no.anova(data, "y ~ (1|A) + (1|B) + (1|C) + (1|A:B) + (1|A:C) + (1|B:C) + (1|A:B:C)")
    assert result.denominator["A"] == {"A:B": 1, "A:C": 1, "A:B:C": -1}
    assert all(math.isnan(column["A"]) for column in (result.f, result.den_df, result.p))
    assert result.p["A:B:C"] < 1e-6
    assert has_note(result, "no test of A, B and C: the denominator is not positive")


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("shift", [0, 1e9])
def test_no_p_value_from_rounding_error(method, shift):
    data = rows_of(EMPTY_CORNER)
    perfect = no.anova(data | {"y": shift + 0.1 * data["A"] + np.sqrt(data["B"])}, "y ~ A + B", method)
    constant = no.anova(data | {"y": np.full(18, shift + 0.1)}, "y ~ A + B", method)
    for result, words in ((perfect, "fits the data exactly"), (constant, "does not vary")):
        assert result.ss["Residual"] == 0
        assert all(map(math.isnan, [*result.p.values(), result.contrast(A=[1, -1, 0]).p, result.pairwise("A")[1, 2].p]))
        assert has_note(result, words)
    assert perfect.contrast(A=[1, -1, 0]).estimate == pytest.approx(-0.1, rel=1e-5)


def test_no_test_against_an_interaction_that_is_only_rounding():
    data = rows_of(np.full((3, 3), 2))
    data["y"] = 0.1 * data["A"] + np.sqrt(data["B"]) + np.tile([0.3, -0.3], 9)
    result = no.anova(data, RANDOM)
    assert math.isnan(result.p["A"])
    assert (result.f["A:B"], result.p["A:B"]) == (0, 1)


def test_a_perfect_fit_with_random_blocks():
    data = rows_of(EMPTY_CORNER)
    result = no.anova(data | {"y": 0.1 * data["A"] + np.sqrt(data["B"])}, "y ~ A + (1|B)")
    difference = result.pairwise("A")[1, 3]
    assert (difference.estimate, difference.se) == (pytest.approx(-0.2), 0)
    assert math.isnan(difference.p)


def test_a_tiny_real_error_is_not_taken_for_rounding(tmp_path):
    data = rows_of([3, 4, 5])
    result = no.anova(data | {"y": data["A"] + 1e-10 * data["y"]}, "y ~ A")
    assert result.ss["Residual"] == pytest.approx(1e-20 * residual_ss(data, ["A"]), rel=1e-4, abs=0)
    path = tmp_path / "long.csv"
    path.write_text("A,y\n" + "".join(f"{a},{10**20}.{y}\n" for a, y in [(1, 1), (1, 3), (2, 5), (2, 7)]))
    assert no.anova(no.read(path), "y ~ A").f["A"] == pytest.approx(8)


def test_the_table_needs_no_slow_import():
    script = (
        "import sys, nonortho as no;"
        "r = no.anova(no.read(sys.argv[1]), 'gain ~ ration + (1|sire) + (1|sire:ration)', 'type3');"
        "str(r), r.render('json'), str(r.component_ci()), str(r.pairwise('ration'));"
        "print(*{'sympy', 'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, PAPERS / "pigs.csv"], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == ""
