"""The check is itself checked against the dissertation, and against the balanced tables of the textbooks."""

import json
from fractions import Fraction

import numpy as np
import pytest
from known import PAPERS

import nonortho as no

COMPONENTS = ("A", "B", "A:B", "Residual")


def test_the_dissertations_designs():
    for case in json.loads((PAPERS / "designs.json").read_text("utf-8"))[::3]:
        k = no.dense_ems(case["counts"], method="unweighted").k
        assert dict(k) == pytest.approx({name: float(Fraction(value)) for name, value in case["k"].items()})
        point = case["mse"][0]
        for method in ("type2", "unweighted", "unweighted-approx"):
            mse = no.dense_ems(case["counts"], method=method).mse
            found = mse.at(sigma2=dict(zip(COMPONENTS, point["sigma2"], strict=True)))
            assert [float(found[u]) for u in COMPONENTS[:3]] == pytest.approx(point[method], rel=1e-8)


@pytest.mark.parametrize("cell_means", ["observations", "classes"])
def test_the_dissertations_nested_variances(cell_means):
    case = json.loads((PAPERS / "nested_variances.json").read_text("utf-8"))[7]
    design = no.Design(np.tile(case["class_sizes"], (3, 3, 1)), ["A", "B", "S"])
    table = no.dense_ems(design, "(1|A) + (1|B) + (1|A:B) + (1|A:B:S)", "unweighted", cell_means=cell_means)
    found = table.variance.at(sigma2=case["sigma2"])
    assert {u: float(value) for u, value in found.items()} == pytest.approx(case[cell_means], rel=1e-9)


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted"])
@pytest.mark.parametrize("restricted", [False, True])
def test_the_balanced_mixed_model(method, restricted):
    a, b, n = 3, 4, 2
    table = no.dense_ems(np.full((a, b), n), "A + (1|B) + (1|A:B)", method, restricted=restricted)
    # Unweighted means are analysed as one value a cell.
    scale = n if method == "unweighted" else 1
    assert [scale * table["B", u] for u in table.components] == pytest.approx([a * n, 0 if restricted else n, 1])
    assert table.fixed == {"A": ("A",), "B": (), "A:B": (), "Residual": ()}
    assert float(table.q.at(effects={"A": [1, 2, -3]})["A"]) == pytest.approx(b * n * 14 / (a - 1) / scale)
    forms = table.form.at(means=np.outer([1, 2, -3], np.ones(b)), ssw=24)
    assert [float(value) for value in forms.values()] == pytest.approx(
        [b * n * 7 / scale, 0, 0, 24 / (a * b)], abs=1e-12
    )


def test_a_source_with_no_df_is_nan_with_a_note():
    table = no.dense_ems([[0, 2], [3, 1]])
    assert table.df["A:B"] == 0
    assert np.isnan([table["A:B", u] for u in table.components]).all()
    assert any("A:B has no degrees of freedom" in note for note in table.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[10**9, 1], [1, 1]],), "limited to 2,000 observations.*numeric_ems"),
        ((np.eye(50, dtype=int) + np.eye(50, k=1, dtype=int), None, "unweighted"), "2,000 cells"),
        ((no.Design.symbolic((2, 2)),), "symbolic counts"),
        (([[1, 2], [3, 4]], "A + (1|B)", "henderson1"), "random models only"),
        (([[1, 2], [3, 4]], None, "henderson3"), "type1.*type2"),
        (([[1, 0], [0, 4]], "A + B", "type2"), "cannot be told apart"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(no.InputError, match=message):
        no.dense_ems(*arguments)
