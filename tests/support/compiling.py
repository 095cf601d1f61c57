"""Formulas of every kind, each with a call, and with its values from an independent derivation on that one design."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import sympy

import nonortho as no
from derive.model.symbols import indexed_symbol

COUNTS = np.array([[0, 1, 4], [2, 5, 2], [3, 3, 7]])
MEANS = np.array([[np.nan, 1.5, -4], [2, 8, 2.25], [3, -3, 9]])
SIGMA2 = {"A": 2, "B": 0.5, "A:B": 0.25, "Residual": 3}
MS = {"A": 20, "B": 7.5, "A:B": 4, "Residual": 3}
HOSTILE = ['a"b\\', "*/ ??/\n$(é😀)'"]


@cache
def symbolic(method, formula=None):
    return no.ems(no.Design.symbolic((3, 3), empty=[(1, 1)]), formula, method)


@cache
def closed(kind, method="unweighted", formula=None):
    return no.ems(no.Family(empty=kind) if isinstance(kind, tuple) else getattr(no.Family, kind)(), formula, method)


@cache
def unbalanced(structure, method="type2", formula=None):
    return no.ems(no.Family.unbalanced(structure), formula, method)


def table(shape, empty=(), seed=0):
    counts = np.random.default_rng(seed).integers(1, 7, shape)
    for row, column in empty:
        counts[row - 1, column - 1] = 0
    return counts


@dataclass
class Case:
    """`part(derive(design))` are the formulas, and the same call on the concrete design gives their values."""

    general: Callable
    concrete: Callable
    counts: np.ndarray
    values: dict = field(default_factory=dict)

    @cached_property
    def formulas(self):
        return self.general()

    @cached_property
    def expected(self):
        """By SymPy's own substitution, which the small expressions of a design of numbers allow."""
        design = no.Design(self.counts, self.formulas.design.factors)
        formulas = self.concrete(design)
        symbols, values = formulas.symbols, self.values
        point = {sympy.Symbol("SSW"): values.get("ssw"), sympy.Symbol("mu"): values.get("mu")}
        for name in ("sigma2", "ms"):
            point |= {getattr(symbols, name)[key]: value for key, value in values.get(name, {}).items()}
        for term, effects in values.get("effects", {}).items():
            point |= {own: effects[tuple(np.subtract(cell, 1))] for cell, own in symbols.effects[term].items()}
        if "means" in values:
            point |= {own: values["means"][design.position(cell)] for cell, own in design.mean.items()}
        if "cell_ss" in values:
            point |= {indexed_symbol("SS", cell, design.shape): values["cell_ss"][tuple(cell)] for cell in design.codes}
        point = {symbol: sympy.Rational(float(value)) for symbol, value in point.items() if value is not None}
        return {key: sympy.S(entry).xreplace(point) for key, entry in formulas.items()}


def _ems(general, part, counts, **values):
    def concrete(design):
        whole = no.ems(design, general().formula, general().method)
        return getattr(whole, part) if part else whole

    return Case(lambda: getattr(general(), part) if part else general(), concrete, counts, values)


def means_of(counts):
    return np.where(counts > 0, table(counts.shape, seed=1) ** 2 / 4, np.nan)


def _koch(design, counts, formula=None):
    """Its mean squares hold each cell's own sum of squares."""
    squares = np.where(counts > 0, (counts - 1) * table(counts.shape, seed=2), np.nan)
    return _ems(cache(lambda: no.ems(design, formula, "koch")), "form", counts, means=means_of(counts), cell_ss=squares)


def _missing(design, counts, formula=None, part=None, cells=None):
    def derive(design):
        values = no.missing_values(design, formula, cells)
        return getattr(values, part) if part else values

    return Case(lambda: derive(design), derive, counts, {"means": means_of(counts)})


@cache
def _mixed():
    m, n = sympy.symbols("m n")
    return no.ems(no.Design([[0, n, 2 * n], [m + 1, 3, m + n], [2, n, 1]]))


@cache
def _hostile():
    return no.ems(no.Design([[sympy.Symbol("x); exit(1"), 2], [3, sympy.Symbol("t1")]], HOSTILE), method="type1")


@cache
def _balanced():
    return no.ems(no.Family.balanced(["A", "B", "C"]), "A + (1|A:B) + C + A:C", "type2")


def _statistic(design):
    return no.expect(design, (design.mean[1, 2] - design.mean[2, 1]) ** 2 + design.mean[3, 3] ** 2)


_ROW, _DIAGONAL = table((4, 5), [(1, 1), (1, 2)]), table((4, 5), [(1, 1), (2, 2), (3, 3)])
_CLASSES = table((2, 3, 3)) * (np.arange(3) < np.array([[1, 2, 3], [3, 2, 2]])[..., None])
_EFFECTS = {"A": np.array([1, -2, 4]), "B": np.array([3, 0, 1]), "A:B": np.nan_to_num(MEANS)}
NESTED = np.array([[[2, 1], [3, 0], [0, 0]], [[1, 4], [2, 2], [5, 0]], [[3, 0], [0, 0], [0, 0]]])
ANY_CELLS = table((3, 4), [(1, 1), (2, 3), (3, 1), (3, 4)])
# The last level of A meets one level of C, which leaves a row of zeros in the reduced matrix of A:C.
_MIXTURE = np.array([[[2, 1, 3], [3, 0, 1]], [[1, 4, 0], [2, 2, 5]], [[0, 3, 0], [0, 0, 0]]])
SQUARE = np.fromfunction(lambda row, column, letter: (row + column) % 4 == letter, (4, 4, 4)).astype(int)
_LOST_PLOT, _LOST_CELL = (np.where(np.indices(t.shape).any(axis=0), t, 0) for t in (SQUARE, table((2, 3, 2))))

CASES = {
    "table": _ems(lambda: symbolic("type2"), None, COUNTS),
    "k": _ems(lambda: symbolic("unweighted"), "k", COUNTS),
    "estimators": _ems(lambda: symbolic("type3"), "estimators", COUNTS, ms=MS),
    "mse": _ems(lambda: symbolic("unweighted-approx"), "mse", COUNTS, sigma2=SIGMA2),
    "form": _ems(lambda: symbolic("henderson1"), "form", COUNTS, means=MEANS + 1e9, ssw=11),
    "q": _ems(lambda: symbolic("type1", "A*B"), "q", COUNTS, effects=_EFFECTS),
    "missing": _missing(no.Design.symbolic((3, 3), empty=[(1, 1), (2, 3)]), table((3, 3), [(1, 1), (2, 3)])),
    "mixed counts": _ems(_mixed, None, np.array([[0, 2, 4], [6, 3, 7], [2, 2, 1]])),
    "no df": _ems(lambda: no.ems([[0, 2], [3, 1]]), None, np.array([[0, 2], [3, 1]])),
    "hostile": _ems(
        _hostile,
        "estimators",
        np.array([[4, 2], [3, 5]]),
        ms=dict(zip([*HOSTILE, ":".join(HOSTILE), "Residual"], MS.values(), strict=True)),
    ),
    "expect": Case(lambda: _statistic(symbolic("type2").design), _statistic, COUNTS, {"sigma2": SIGMA2, "mu": 3}),
    "row k": _ems(lambda: closed("same_row"), "k", _ROW),
    "diagonal k": _ems(lambda: closed("diagonal"), "k", _DIAGONAL),
    "diagonal missing": _missing(no.Family.diagonal(), _DIAGONAL),
    "row missing": _missing(no.Family.same_row(), _ROW),
    "listed form": _ems(lambda: closed(((1, 1),)), "form", COUNTS, means=MEANS + 1e9, ssw=11),
    "hirotsu": _ems(lambda: closed(()), "variance", table((3, 4)), sigma2=SIGMA2),
    "family type3": _ems(lambda: closed((), "type3"), None, table((3, 4))),
    "classes": _ems(lambda: closed((), formula="(1|A) + (1|B) + (1|A:B) + (1|A:B:S)"), None, _CLASSES),
    "balanced": _ems(_balanced, None, np.full((2, 3, 4), 5)),
    "balanced q": _ems(
        _balanced,
        "q",
        np.full((3, 2, 3), 5),
        effects={"A": np.array([1, 2, -3]), "C": np.array([4, 0, -4]), "A:C": np.outer([1, 0, -1], [2, -3, 1])},
    ),
    "one way": _ems(lambda: unbalanced("A"), "variance", np.array([3, 1, 6, 2]), sigma2={"A": 2, "Residual": 3}),
    "nested": _ems(lambda: unbalanced("A/B/C"), None, NESTED),
    "nested form": _ems(lambda: unbalanced("A/B/C"), "form", NESTED, means=means_of(NESTED) + 1e9, ssw=11),
    "any cells": _ems(lambda: unbalanced("A*B", "henderson1"), "den_df", ANY_CELLS, ms=MS),
    "named matrix": _ems(lambda: unbalanced("A*B"), "ms_covariance", ANY_CELLS, sigma2=SIGMA2),
    "named matrix form": _ems(lambda: unbalanced("A*B"), "form", ANY_CELLS, means=means_of(ANY_CELLS) + 1e9, ssw=11),
    "any cells q": _ems(lambda: unbalanced("A*B", "type1", "A*B"), "q", COUNTS, effects=_EFFECTS | {"A:B": MEANS}),
    "mixture": _ems(lambda: unbalanced("(A/B)*C", "type1"), None, _MIXTURE),
    "any cells, equal": _ems(lambda: unbalanced("A*B", "unweighted").equal_counts(), None, 3 * (ANY_CELLS > 0)),
    "three way": _ems(lambda: closed(((1, 1, 1),), "henderson1"), "uncorrected", _LOST_CELL),
    "koch": _koch(no.Design(COUNTS), COUNTS),
    "koch, listed": _koch(no.Family([(1, 1)]), COUNTS),
    "koch, equal": _koch(no.Family([(1, 1)]).equal_counts(), 3 * (COUNTS > 0)),
    "koch, nested": _koch(no.Family.unbalanced("A/B"), NESTED[..., 0]),
    "koch, square": _koch(no.Family.latin_square(list("ABC")), SQUARE, "(1|A) + (1|B) + (1|C)"),
    "square": _missing(no.Family.latin_square(list("ABC")), _LOST_PLOT, "A + B + C", "bias", [(1, 1, 1)]),
}
