from itertools import product

import numpy as np
import pytest
import sympy
from sympy import Rational

import nonortho as no


def least_squares(design, terms, cell):
    """The weights of the fitted value, by NumPy's pseudo-inverse. None where the cell is not estimable."""
    cells = [*design.cells, cell]
    classes = [[tuple(each[axis] for axis in term) for each in cells] for term in ((), *terms)]
    matrix = np.array([[own == level for own in term] for term in classes for level in sorted(set(term))], float).T
    weights = matrix[-1] @ np.linalg.pinv(matrix[:-1])
    return weights if np.allclose(weights @ matrix[:-1], matrix[-1]) else None


def assert_fitted(x, terms, in_totals=True):
    design = x.design
    for cell, value in x.items():
        weights = value.as_coefficients_dict()
        found = [float(weights[mean]) for mean in design.mean.values()]
        assert found == pytest.approx(least_squares(design, terms, cell), abs=1e-12)
        if in_totals:
            assert sympy.expand(x.abbreviated.shown[cell].xreplace(dict(x.definitions)) - value) == 0


def latin_square(size, *lost):
    counts = np.zeros((size,) * 3, int)
    for row, column in product(range(size), repeat=2):
        counts[row, column, (row + column) % size] = (row + 1, column + 1) not in lost
    return no.Design(counts, ["row", "col", "trt"])


def test_every_three_by_three_pattern_is_filled_or_refused():
    filled = 0
    for pattern in product((0, 2), repeat=9):
        counts = np.reshape(pattern, (3, 3))
        if not (counts.any(axis=0).all() and counts.any(axis=1).all()):
            continue
        design = no.Design(counts)
        if all(least_squares(design, [(0,), (1,)], cell) is not None for cell in design.empty):
            x = no.missing_values(design)
            assert tuple(x) == design.empty
            assert_fitted(x, [(0,), (1,)], in_totals=filled % 10 == 0)
            filled += 1
        else:
            with pytest.raises(no.InputError, match="cannot be filled"):
                no.missing_values(design)
    # The number of connected bipartite graphs on 3 + 3 labelled vertices.
    assert filled == 205


def test_yates_formula_prints_in_totals_whatever_the_counts():
    for design in (no.Design([[0, 1, 1], [2, 2, 2], [3, 3, 3]]), no.Design.symbolic((3, 3), empty=[(1, 1)])):
        x = no.missing_values(design)
        R1, C1, G = sympy.symbols("R1 C1 G")
        assert x.abbreviated.shown[1, 1] == (3 * R1 + 3 * C1 - G) / 4
        assert x.definitions["R1"] == design.mean[1, 2] + design.mean[1, 3]
        assert x.verify((1, 1), "(aR + bC - G)/((a-1)(b-1))", str(x).splitlines()[2]).proved
        assert x.verify((1, 1), "(aR1 + bC1 + G)/((a-1)(b-1))").difference == sum(design.mean.values()) / 2


def test_several_in_one_row():
    x = no.missing_values(no.Design.symbolic((4, 5), empty=[(1, 1), (1, 2)]))
    assert x.verify((1, 2), "[a R_1 + (b − M) C_2 + (C_1 + … + C_M) − G] / ((a−1)(b−M))").proved
    assert set(map(str, x.definitions)) == {"R1", "C1", "C2", "G"}


@pytest.mark.parametrize("size", [3, 4, 5])
def test_one_plot_of_a_latin_square(size):
    x = no.missing_values(latin_square(size, (1, 2)), "row + col + trt", cells=[(1, 2, 2)])
    assert list(x) == [(1, 2, 2)]
    assert set(map(str, x.definitions)) == {"T_row1", "T_col2", "T_trt2", "G"}
    where = {"t": size, "R": "T_row", "C": "T_col", "T": "T_trt"}
    assert x.verify((1, 2, 2), "[t(R + C + T) − 2G] / ((t−1)(t−2))", where=where).proved


@pytest.mark.parametrize(
    ("design", "formula", "terms"),
    [
        (latin_square(4, (1, 1), (2, 3)), "row + col + (1|trt)", [(0,), (1,), (2,)]),
        (no.Design.symbolic((2, 3, 3), empty=[(1, 1, 1), (2, 2, 3)]), None, [(0, 1), (0, 2), (1, 2)]),
        (no.Design.symbolic((2, 3, 2), empty=[(1, 1, 1), (2, 1, 1)]), "A*B + C", [(0, 1), (2,)]),
        (no.Design([[0, 1, 2], [3, 0, 1]]), "A", [(0,)]),
        (no.Design([[0, 1, 2], [3, 0, 1]]), "A*B", [(0,), (1,)]),
    ],
)
def test_any_model(design, formula, terms):
    x = no.missing_values(design, formula)
    assert tuple(x) == design.empty
    assert_fitted(x, terms)


def test_subjects_in_groups_of_unequal_size():
    counts = np.zeros((2, 5, 3), int)
    counts[0, :2] = counts[1, 2:] = 1
    counts[1, 3, 0] = 0
    x = no.missing_values(no.Design(counts, ["group", "subject", "time"]), "group*time + (1|subject)")
    assert list(x) == [(2, 4, 1)]
    assert_fitted(x, [(0, 2), (1,)])


def test_classes_within_cells_are_pooled_by_their_counts():
    m = sympy.Symbol("m")
    design = no.Design([[[0, 0], [1, m]], [[2, 0], [1, 3]]])
    x = no.missing_values(design, "(1|A) + (1|B) + (1|A:B) + (1|A:B:C)")
    mean = design.mean
    expected = (mean[1, 2, 1] + m * mean[1, 2, 2]) / (1 + m) + mean[2, 1, 1] - (mean[2, 2, 1] + 3 * mean[2, 2, 2]) / 4
    assert sympy.cancel(x[1, 1] - expected) == 0
    assert x.verify((1, 1), "2R1 + 2C1 - G").proved


def test_cells_are_found_by_label_and_values_put_in():
    design = no.Design([[0, 1], [1, 1]], levels=[["=x", "y"], [10, 20]])
    x = no.missing_values(design, cells=("=x", "10"))
    assert x.at(means=[[0, 5], [7, Rational(1, 2)]])["=x", 10] == Rational(23, 2)
    assert no.lambdify(x)(means=[[np.nan, 5], [7, 0.5]])["=x", 10] == pytest.approx(11.5)


def test_the_cells_that_can_be_filled_may_be_chosen():
    design = no.Design([[0, 1, 0], [1, 1, 0], [0, 0, 1]])
    with pytest.raises(no.InputError, match=r"falls apart into 2 groups.*`cells`"):
        no.missing_values(design)
    with pytest.raises(no.InputError, match=r"do not determine \(1, 3\) in"):
        no.missing_values(design, cells=[(1, 1), (1, 3)])
    assert_fitted(no.missing_values(design, cells=[(1, 1)]), [(0,), (1,)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": [(2, 2)]}, "has data"),
        ({"cells": [(1, 7)]}, "no level of B"),
        ({"cells": "1,1"}, "list of empty cells"),
        ({"cells": [(1, 1, 1)]}, "one label for each factor"),
        ({"formula": "A + Z"}, "no factor 'Z'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(no.InputError, match=message):
        no.missing_values([[0, 1], [1, 1]], **options)


def test_too_many_formulas_are_refused():
    with pytest.raises(no.InputError, match="fill_missing"):
        no.missing_values(no.Design(np.tri(100, dtype=int)))


def test_a_full_table_has_none():
    x = no.missing_values([[1, 2], [3, 4]])
    assert not len(x) and "no empty cell" in str(x)


def test_a_note_explains_subscripts_that_are_not_the_labels():
    counts = [[0, 1], [1, 1]]
    assert "count each factor's levels from 1" in no.missing_values(no.Design(counts, levels={"A": [0, 1]})).notes[-1]
    assert len(no.missing_values(counts).notes) == 1
