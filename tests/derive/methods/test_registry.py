"""A method from outside the package needs its recipe and nothing else."""

import subprocess
import sys
from unittest.mock import patch

import pytest
import sympy

import nonortho as no
from derive.engine.recipe import Method, Recipe
from derive.methods import METHODS, register

COUNTS = [[0, 1, 1], [2, 2, 2], [3, 3, 3]]


def marginal(space, method):
    """Each term is adjusted only for the terms that it contains."""
    model = space.model
    forms = {
        term.name: space.reduction(term, given=[inner for inner in model.terms if model.contains(term, inner)])
        for term in model.terms
    }
    return Recipe(forms | {"Residual": space.residual(model.terms)})


@pytest.fixture(autouse=True)
def registered():
    with patch.dict(METHODS):
        register(Method("marginal", marginal))
        yield


def test_a_registered_method_has_exact_symbolic_float_and_compiled_tables():
    # A's row is that of a one-way table with 2, 6 and 9 observations: n0 = (17 − 121/17)/2.
    n0 = sympy.Rational(84, 17)
    symbolic = no.ems(no.Design.symbolic((3, 3), empty=[(1, 1)]), method="marginal")
    assert no.ems(COUNTS, method="marginal")["A", "A"] == n0
    assert symbolic.at(COUNTS)["A", "A"] == n0
    assert no.numeric_ems(COUNTS, method="marginal")["A", "A"] == pytest.approx(84 / 17, rel=1e-13)
    assert no.lambdify(symbolic)(COUNTS)["A", "A"] == pytest.approx(84 / 17, rel=1e-13)


def test_a_registered_method_has_closed_forms():
    closed = no.ems(no.Family.unbalanced("A*B"), method="marginal")
    assert closed.at(COUNTS)["A", "A"] == sympy.Rational(84, 17)
    sigma2 = {"A": 2, "B": 3, "A:B": 5, "Residual": 7}
    exact = no.ems(COUNTS, method="marginal").variance.at(sigma2=sigma2)
    assert closed.variance.at(COUNTS, sigma2=sigma2)["A"] == exact["A"]


def test_compare_takes_a_registered_method_only_by_name():
    sigma2 = {"A": 1, "B": 1, "A:B": 1, "Residual": 1}
    assert "marginal" in no.compare(COUNTS, sigma2, methods=["marginal"]).methods
    assert "marginal" not in no.compare(COUNTS, sigma2).methods


def test_the_command_line_lists_a_registered_method():
    script = (
        "from derive.engine.recipe import Method; from derive.methods import METHODS, register;"
        "register(Method('again', METHODS['type1'].recipe)); from nonortho.cli import main;"
        "main(['ems', '--help']); main(['ems', '1 2; 3 4', '--method', 'again'])"
    )
    printed = subprocess.check_output([sys.executable, "-X", "utf8", "-c", script], encoding="utf-8")
    assert "or again" in " ".join(printed.split())
    assert "Expected mean squares (again)" in printed


def test_a_name_is_registered_once():
    with pytest.raises(no.InputError, match="already"):
        register(Method("type1", marginal))
