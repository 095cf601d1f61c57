import numpy as np
import pytest
import sympy
from compiling import CASES, COUNTS, MEANS, SIGMA2, closed, symbolic, table

import nonortho as no
from derive.codegen.builder import compile_program
from numeric.compiled.products import with_products


def floats(formulas):
    return pytest.approx({key: float(value) for key, value in formulas.items()}, rel=1e-10, abs=1e-11, nan_ok=True)


def batch_of(shape, pattern=COUNTS):
    return np.random.default_rng(0).integers(1, 9, (*shape, *pattern.shape)) * np.sign(pattern)


def one(arrays, place):
    return {key: array[place] for key, array in arrays.items()}


@pytest.mark.parametrize("name", CASES)
def test_compiled_values_equal_the_derivation_on_that_design(name):
    case = CASES[name]
    compiled = no.lambdify(case.formulas)
    assert dict(compiled(case.counts, **case.values)) == floats(case.expected)
    batch = compiled(np.broadcast_to(case.counts, (2, 3, *case.counts.shape)), **case.values)
    assert {array.shape for array in batch.values()} == {(2, 3)}
    assert one(batch, (1, 2)) == floats(case.expected)


@pytest.mark.parametrize("shape", [(5000,), (3, 2500), (2500, 3), (1, 70, 70)])
def test_a_batch_of_many_blocks(shape):
    counts = batch_of(shape)
    for formulas in (symbolic("unweighted").k, closed(((1, 1),)).k):
        found = no.lambdify(formulas)(counts)
        # With no empty cell in rows 2 and 3, these are the weights of the dissertation's K1.
        weights = np.array([[0, 12, 12], [4, 7, 7], [4, 7, 7]]) / 48
        np.testing.assert_allclose(found["K1"], (weights / np.maximum(counts, 1)).sum(axis=(-2, -1)), rtol=1e-13)
        assert np.array_equal(found["K2"], np.full(shape, 1.25))


def test_an_empty_batch():
    for formulas in (symbolic("type2"), closed("same_row")):
        assert no.lambdify(formulas)(np.zeros((0, 3, 3)))["A", "A"].shape == (0,)


def test_expressions_linear_in_the_reciprocals_or_the_means_are_one_matrix_product():
    for formulas in (symbolic("unweighted").k, CASES["missing"].formulas):
        program = compile_program(formulas)
        steps, weights = with_products(program, formulas.design.shape)
        assert len(weights) == 1
        assert {steps[place].op for place in program.needed(steps)} <= {"row", "number"}


def test_components_broadcast_against_the_batch():
    counts, grid = batch_of((4,)), np.array([0, 0.25, 4])
    mse = symbolic("unweighted-approx").mse
    found = no.lambdify(mse)(counts, sigma2=SIGMA2 | {"A:B": grid[:, None]})
    assert {array.shape for array in found.values()} == {(3, 4)}
    dense = no.dense_ems(counts[1], method="unweighted-approx").mse
    assert one(found, (2, 1)) == floats(dense.at(sigma2=SIGMA2 | {"A:B": 4}))


@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e300, None])
def test_what_stands_in_empty_cells_is_ignored(filler):
    for design in (no.Design([[0, 1], [1, 1]]), no.Family(empty=[(1, 1)])):
        assert no.lambdify(no.missing_values(design))(means=[[filler, 5], [7, 2]])[1, 1] == pytest.approx(5 + 7 - 2)


def test_the_result_is_a_dict_that_finds_keys_as_the_formulas_do():
    found = no.lambdify(symbolic("type2"))(COUNTS)
    assert isinstance(found, dict)
    assert found["B:A", "B:A"] == found.get(("B:A", "A:B")) == found["A:B", "A:B"]
    assert ("B:A", "Residual") in found
    assert found.get("C") is None
    with pytest.raises(no.InputError, match="no entry"):
        found["C", "A"]
    yates = (3 * np.nansum(MEANS[0]) + 3 * np.nansum(MEANS[:, 0]) - np.nansum(MEANS)) / 4
    assert no.lambdify(no.missing_values(COUNTS))(means=MEANS)["1", "1"] == pytest.approx(yates)


@pytest.mark.parametrize("counts", [(COUNTS * 18).astype(np.int8), COUNTS * 10**11])
def test_integers_do_not_overflow(counts):
    assert dict(no.lambdify(symbolic("type2"))(counts)) == floats(no.ems(counts))


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="long doubles are no wider than doubles here")
def test_a_ratio_of_huge_parts_does_not_overflow():
    n = sympy.Symbol("n")
    formulas = no.Formulas({"x": (n**40 + 10**400) / (2 * n**40 + 1)}, no.Design([n, 1]), "ratio")
    assert no.lambdify(formulas)([10**10, 1])["x"] == pytest.approx(1)


def test_what_the_counts_leave_undefined_is_nan():
    found = no.lambdify(symbolic("unweighted").variance)([np.sign(COUNTS), COUNTS], sigma2=SIGMA2)["Residual"]
    assert found == pytest.approx([np.nan, 2 * 3**2 / (COUNTS.sum() - 8)], nan_ok=True)


@pytest.mark.parametrize("method", ["unweighted", "henderson1"])
def test_a_symbolic_30_by_30_table(method):
    counts = table((30, 30), [(1, 1), (7, 9)])
    general = no.ems(no.Design.symbolic((30, 30), [(1, 1), (7, 9)]), method=method)
    assert dict(no.lambdify(general)(counts)) == floats(no.numeric_ems(counts, method=method))


@pytest.mark.parametrize("kind", ["same_row", "same_column", "diagonal"])
def test_one_function_serves_every_size_and_every_m_of_a_family(kind):
    family = getattr(no.Family, kind)()
    k, missing = no.lambdify(closed(kind).k), no.lambdify(no.missing_values(family))
    for shape in [(4, 4), (4, 6)]:
        counts = np.array([table(shape, family.empty_at({family.M: empty}), seed=empty) for empty in (2, 1, 3)])
        means = np.where(counts > 0, table(counts.shape), np.nan)
        for place, own in enumerate(counts):
            assert one(k(counts), place) == floats(no.dense_ems(own, method="unweighted").k)
            filled = {cell: x for cell, x in one(missing(means=means), place).items() if not np.isnan(x)}
            assert filled == floats(no.missing_values(own).at(means=means[place]))


def test_a_familys_sizes_may_be_arrays():
    a, n = np.arange(3, 8)[:, None], np.array([1, 4])
    found = no.lambdify(closed("same_row").k.equal_counts())(a=a, b=5, M=2, n=n)
    np.testing.assert_allclose(found["K1"], (1 + 2 / ((a - 1) * 3)) / n)


def spoilt(cell, value, counts=COUNTS):
    batch = np.repeat(counts[None], 3000, axis=0).astype(type(value))
    batch[(2500, *cell)] = value
    return batch


@pytest.mark.parametrize("formulas", [lambda: symbolic("unweighted").k, lambda: closed(((1, 1),)).k])
@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (spoilt((0, 0), 2), r"\[2500\] of the batch: Cell \(1, 1\)"),
        (spoilt((1, 2), 0), r"\[2500\] of the batch: Cell \(2, 3\)"),
        (spoilt((1, 2), -1), r"\(2, 3\) is negative"),
        (spoilt((1, 2), np.nan), r"\(2, 3\) is NaN"),
        (spoilt((0, 0), np.nan), r"\(1, 1\) is NaN"),
        (spoilt((1, 2), np.inf), r"\(2, 3\) is over the limit"),
        (spoilt((1, 2), 2.5), r"\(2, 3\) is fractional"),
        (COUNTS.ravel(), "given are 9"),
        ([[0, 1, 1], [1, 1], [1, 1, 1]], "equal length"),
        (COUNTS.astype(str), "real numbers"),
        (None, "need counts"),
    ],
)
def test_counts_that_do_not_fit_are_refused(formulas, counts, message):
    with pytest.raises(no.InputError, match=message):
        no.lambdify(formulas())(counts)


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("mixed counts", (1, 1), "in which it is 3"),
        ("mixed counts", (0, 2), r"\[2500\].*2\*n, which the other counts make 4"),
        ("mixed counts", (2, 1), "n, which the other counts make 2"),
        ("no df", (1, 1), "in which it is 1"),
        ("balanced", (0, 1, 2), "equal counts"),
        ("classes", (0, 0, 2), "zeros to the end"),
        ("row k", (0, 0), r"Cell \(1, 1\) is occupied"),
    ],
)
def test_fixed_and_tied_counts_must_be_kept(name, cell, message):
    with pytest.raises(no.InputError, match=message):
        no.lambdify(CASES[name].formulas)(spoilt(cell, 9, CASES[name].counts))


def test_tied_counts_are_checked_where_the_formulas_do_not_use_them():
    n = sympy.Symbol("n")
    with pytest.raises(no.InputError, match="other counts make"):
        no.lambdify(no.missing_values([[0, n], [2 * n, 1]]))([[0, 2], [3, 1]], means=np.ones((2, 2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: no.lambdify(t["A", "A"]), "takes Formulas"),
        (lambda t: no.lambdify(t)(np.ones((4, 4))), "3 × 3 counts.* 4 × 4"),
        (lambda t: no.lambdify(t)(COUNTS, sigma=1), "no argument 'sigma'"),
        (lambda t: no.lambdify(t.mse)(COUNTS, sigma2={"A": 1, "B": 1, "A:B": 1}), r"need sigma2\['Residual'\]"),
        (lambda t: no.lambdify(t.mse)(batch_of((4,)), sigma2=SIGMA2 | {"A": [1, 2]}), "do not broadcast"),
        (lambda t: no.lambdify(t.form)(COUNTS, means=MEANS[::-1], ssw=1), r"means at \(3, 1\)"),
        (lambda t: no.lambdify(t)(np.broadcast_to(COUNTS, (10**9, 3, 3))), "a part of the batch"),
        (lambda t: no.lambdify(closed("same_row").k)(COUNTS, M=2), "M is given as 2"),
        (lambda t: no.lambdify(closed("same_row").k)([[0, 1], [1, 1]]), r"hold for.*a = 2, b = 2"),
        (lambda t: no.lambdify(closed("same_row").k.equal_counts())(a=3, b=[4, 2], M=2, n=1), "not for.*b = 2"),
        (lambda t: no.lambdify(no.missing_values(no.Family.diagonal()))(means=np.ones((3, 3))), "Give `M=`"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(no.InputError, match=message):
        call(symbolic("unweighted"))


def test_effects_show_a_familys_sizes():
    q = no.ems(no.Family.balanced(["A"]), "A").q
    for evaluate in (no.lambdify(q), q.at):
        assert evaluate(n=2, effects={"A": [1, 2, -3]})["A"] == pytest.approx(2 * 14 / 2)
        with pytest.raises(no.InputError, match="a is given as 4"):
            evaluate(a=4, n=2, effects={"A": [1, 2, -3]})


def test_a_designs_symbols_may_be_given_by_name():
    n, m = sympy.symbols("n m")
    compiled = no.lambdify(no.ems([[0, n, n], [m, m, m], [m + 1, 3 * n, 3]], method="unweighted").k)
    found = compiled(n=[[1], [4]], m=[1, 2, 5])["K1"]
    assert found.shape == (2, 3)
    assert found[0, 1] == pytest.approx(13 / 16)
    with pytest.raises(no.InputError, match="a value for each of m and n"):
        compiled(n=1)
    with pytest.raises(no.InputError, match="fractional"):
        compiled(n=1.5, m=1)
