"""The dissertation's 42 designs and its table 6.3."""

import json

import numpy as np
import pytest
import sympy
from known import PAPERS

import nonortho as no

DESIGNS = json.loads((PAPERS / "designs.json").read_text())
NESTED = json.loads((PAPERS / "nested_variances.json").read_text())


def at(table, entry, sigma2):
    return float(entry.xreplace({table.sigma2[name]: sympy.Rational(value) for name, value in sigma2.items()}))


@pytest.mark.parametrize("case", DESIGNS, ids=lambda case: case["name"])
def test_exact_k(case):
    k = no.ems(no.Design(case["counts"]), method="unweighted").k
    assert dict(k) == {name: sympy.Rational(value) for name, value in case["k"].items()}


@pytest.mark.parametrize("method", ["type2", "unweighted", "unweighted-approx"])
@pytest.mark.parametrize("table_of", [no.ems, no.numeric_ems])
def test_mean_square_errors(method, table_of):
    for case in DESIGNS:
        table = table_of(no.Design(case["counts"]), method=method)
        for point in case["mse"]:
            sigma2 = dict(zip(table.components, point["sigma2"], strict=True))
            found = [at(table, table.mse[name], sigma2) for name in ("A", "B", "A:B")]
            assert found == pytest.approx(point[method], rel=1e-9), case["name"]


@pytest.mark.parametrize("cell_means", ["observations", "classes"])
@pytest.mark.parametrize("table_of", [no.ems, no.numeric_ems])
def test_classes_within_cells(cell_means, table_of):
    for case in NESTED:
        design = no.Design(np.tile(case["class_sizes"], (3, 3, 1)), factors=["A", "B", "S"])
        table = table_of(design, "(1|A*B) + (1|A:B:S)", "unweighted", cell_means=cell_means)
        found = {name: at(table, variance, case["sigma2"]) for name, variance in table.variance.items()}
        assert found == pytest.approx(case[cell_means], rel=1e-10)
