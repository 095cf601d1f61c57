"""Tables whose entries are in textbooks, and the table's own parts."""

import math

import numpy as np
import pytest
import sympy
from known import PAPERS

import nonortho as no
from derive.symbolic.identity import tree_size

SUMS_OF_SQUARES = ["type1", "type2", "type3"]
COUNTS = [[0, 1, 1], [2, 2, 2], [3, 3, 3]]
n, m = sympy.symbols("n m")


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "henderson1"])
def test_one_way_coefficient_is_snedecors_n0(method):
    design = no.Design.symbolic((4,))
    total = sum(design.n.values())
    n0 = (total - sum(count**2 for count in design.n.values()) / total) / 3
    assert sympy.cancel(no.ems(design, method=method)["A", "A"] - n0) == 0


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "henderson1"])
@pytest.mark.parametrize("size", [3, 8])
def test_equal_symbolic_counts_give_the_balanced_table(method, size):
    table = no.ems(no.Design([[n] * (size + 1)] * size), method=method)
    assert [table["A", u] for u in table.components] == [(size + 1) * n, 0, n, 1]
    assert table.denominator["A"] == (sympy.nan if method == "henderson1" else table.ms["B:A"])
    assert sympy.expand(table.df["Residual"] - size * (size + 1) * (n - 1)) == 0


def test_the_restricted_model_drops_the_interaction_from_the_random_factor():
    design, formula = no.Design(np.full((3, 4), 2)), "A + (1|B) + (1|A:B)"
    plain, restricted = no.ems(design, formula), no.ems(design, formula, restricted=True)
    assert (plain["B", "A:B"], restricted["B", "A:B"], restricted["A", "A:B"]) == (2, 0, 2)
    assert (plain.denominator["B"], restricted.denominator["B"]) == (plain.ms["A:B"], plain.ms["Residual"])


def test_three_random_factors_need_a_synthetic_denominator():
    table = no.ems(no.Design(np.full((2, 3, 2), 2)))
    assert table.denominator["A"] == table.ms["A:B"] + table.ms["A:C"] - table.ms["A:B:C"]


def test_the_fixed_part_of_a_balanced_table():
    table = no.ems(no.Design(np.full((3, 4), 5)), "A + (1|B)")
    alpha = list(table.effects["A"].values())
    textbook = 4 * 5 * sum((effect - sum(alpha) / 3) ** 2 for effect in alpha) / 2
    assert sympy.expand(table.q["A"] - textbook) == 0
    assert (table.fixed["A"], table.fixed["B"], table.q["B"]) == (("A",), (), 0)


@pytest.mark.parametrize("table_of", [no.ems, no.numeric_ems])
def test_the_form_of_unweighted_means_is_that_of_yates_filled_table(table_of):
    design = no.Design(COUNTS)
    means = np.array([[0.0, 4, 7], [1, 9, 2], [5, 3, 8]])
    values = {symbol: means[design.position(cell)] for cell, symbol in design.mean.items()}
    means[0, 0] = (3 * means[0].sum() + 3 * means[:, 0].sum() - means.sum()) / 4
    form = table_of(design, method="unweighted").form["A"]
    assert float(form.subs(values)) == pytest.approx(3 * means.mean(axis=1).var(ddof=1), rel=1e-12)


def test_hendersons_k_for_butterfat():
    cells = np.loadtxt(PAPERS / "butterfat_cells.csv", int, delimiter=",", skiprows=1)
    counts = np.zeros((4, 3, 4), int)
    counts[tuple(cells[:, :3].T - 1)] = cells[:, 3]
    design = no.Design(counts, ["herd", "sire", "year"])
    table = no.ems(design, "(1|year) + (1|herd) + (1|sire) + (1|herd:sire)", "henderson1")
    assert float(3 * table["year", "herd"]) == pytest.approx(19.505952 - 14.929825, abs=1e-6)


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "henderson1", "unweighted"])
def test_nesting_is_read_from_the_data(method):
    within = np.array([[2, 3, 0], [1, 4, 2]])
    across = np.array([[2, 3, 0, 0, 0], [0, 0, 1, 4, 2]])
    written = no.ems(no.Design(within), "(1|A) + (1|A:B)", method)
    found = no.ems(no.Design(across), "(1|A) + (1|B)", method)
    assert list(found.values()) == list(written.values())
    assert any("B is nested in A" in note for note in found.notes)


def test_a_table_keeps_the_notes_on_its_data():
    design = no.Design.from_data({"a": ["x", "X", "y", "y"]}, ["a"])
    assert design.notes and all(design.notes[0] in derive(design).notes for derive in (no.ems, no.dense_ems))


def test_symbols_that_cannot_spell_their_terms_have_a_key():
    estimators = no.ems(no.Design(COUNTS, ["сорт", "block"])).estimators
    assert "In the symbols' subscripts, x is сорт and x_block is сорт:block." in estimators.notes
    assert not any("subscripts" in note for note in no.ems(no.Design(COUNTS, ["size-average", "b"])).estimators.notes)


def test_a_factor_with_one_level_is_no_parent():
    assert not any("nested" in note for note in no.ems([[2, 3, 1]], "A + B").notes)


def test_a_fixed_term_written_last_spoils_type1_components():
    table = no.ems(no.Design(COUNTS), "(1|B) + A", "type1")
    assert table.estimators["B"] is sympy.nan
    assert table.denominator["B"] is sympy.nan
    assert table.estimators["Residual"] == table.ms["Residual"]
    assert any("Write A before the random terms" in note for note in table.notes)


def test_one_observation_a_cell_keeps_what_can_be_estimated():
    table = no.numeric_ems(np.ones((3, 4), int))
    assert table.df["Residual"] == 0
    assert math.isnan(table["Residual", "Residual"])
    assert table.estimators["A"].coeff(table.ms["A"]) == pytest.approx(1 / 4)
    assert table.estimators["A:B"] is sympy.nan


@pytest.mark.parametrize(
    ("shape", "method"),
    [(shape, method) for shape in [(30, 30), (4, 4, 4)] for method in ["unweighted", "henderson1"]]
    + [(shape, method) for shape in [(4, 4), (2, 2, 3)] for method in SUMS_OF_SQUARES],
)
def test_symbolic_tables_reach_their_sizes_unexpanded(shape, method):
    counts = np.random.default_rng(0).integers(1, 6, shape)
    counts.flat[0] = 0
    design = no.Design.symbolic(shape, empty=[(1,) * len(shape)])
    table = no.ems(design, method=method)
    assert max(map(tree_size, table.values())) < 20_000
    assert dict(table.at(counts)) == dict(no.ems(counts, method=method))


def test_a_few_symbols_reach_larger_tables():
    counts = np.random.default_rng(0).integers(0, 4, (8, 8))
    mixed = counts.astype(object)
    mixed[0, :2], counts[0, :2] = (2 * n, m + 1), (6, 5)
    table = no.ems(no.Design(mixed))
    assert {key: entry.subs({n: 3, m: 4}) for key, entry in table.items()} == dict(no.ems(counts))


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "unweighted"])
@pytest.mark.parametrize("largest", [900, 10**6])
def test_float_rank_holds_on_a_long_weak_chain(method, largest):
    """Each row is linked to the next by one observation, beside cells that are far heavier."""
    counts = largest * np.eye(40, dtype=int) + np.eye(40, k=1, dtype=int)
    counts[5, 0] = 2
    exact, floats = no.ems(counts, method=method), no.numeric_ems(counts, method=method)
    assert dict(floats.df) == {"A": 39, "B": 39, "A:B": 1, "Residual": counts.sum() - 80}
    assert list(floats.values()) == pytest.approx([float(entry) for entry in exact.values()], rel=1e-7)


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "henderson1"])
def test_sparse_storage_gives_the_exact_variances(method):
    """Large enough that the float matrices are sparse, and that the classes within cells are summed over first."""
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 3, (3, 4, 120))
    formula = "(1|A*B) + (1|A:B:C)"
    exact, floats = no.ems(counts, formula, method), no.numeric_ems(counts, formula, method)
    point = dict(zip(exact.sigma2.values(), [2, 3, 5, 7, 11], strict=True))
    for name in exact.components:
        assert floats.variance[name].subs(point) == pytest.approx(float(exact.variance[name].subs(point)), rel=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: no.ems(COUNTS, method="typ2"), "Did you mean 'type2'"),
        (lambda: no.ems(COUNTS, method="henderson3"), "'type1'.*'type2'"),
        (lambda: no.ems(COUNTS, "A + Z"), "no factor 'Z'"),
        (lambda: no.ems(COUNTS, "A + (1|B)", "henderson1"), "random models only"),
        (lambda: no.ems(COUNTS, cell_means="cells"), "cell_means"),
        (lambda: no.ems(COUNTS).k, "unweighted"),
        (lambda: no.ems(COUNTS)["A", "C"], "no entry"),
        (lambda: no.ems([[1, 0], [0, 2]], "A + B"), "A and B divide the data into the same classes"),
        (lambda: no.ems([[1, 1, 0], [1, 1, 0], [0, 0, 2]], method="unweighted"), r"\[A 1 and 2 with B 1 and 2\]"),
        (lambda: no.ems([[[0, 1], [1, 1]], [[1, 1], [1, 0]]], method="unweighted"), r"\(1, 1, 1\) and \(2, 2, 2\)"),
        (lambda: no.ems(no.Design.symbolic((7, 7))), "Use unweighted or henderson1"),
        (lambda: no.ems(no.Design.symbolic((7, 7)), method="henderson1").variance["A"], "up to 36 symbols"),
        (lambda: no.ems(np.ones((600, 600), int)), "Use numeric_ems"),
        (lambda: no.numeric_ems(no.Design.symbolic((2, 2))), "symbolic counts"),
        (lambda: no.ems(COUNTS, restricted="no"), "True or False"),
        (lambda: no.numeric_ems(no.Family()), "closed forms of a Family, ems"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(no.InputError, match=cause):
        call()


def test_a_matrix_that_would_not_fit_is_refused_before_it_is_built():
    levels = np.arange(60_000)
    design = no.Design.from_data({"A": np.tile(levels // 2, 2), "B": np.tile((levels + 1) // 2, 2)}, ["A", "B"])
    with pytest.raises(no.InputError, match="henderson1 form no such matrix"):
        no.numeric_ems(design, "(1|A) + (1|B)")
    assert no.numeric_ems(design, "(1|A) + (1|B)", "henderson1").df["A"] == 29_999


def test_a_rare_level_among_heavy_ones_costs_no_digits():
    counts = np.random.default_rng(0).integers(10**5, 10**6, (22, 21))
    counts[:, -1] = 1
    exact, floats = no.ems(counts), no.numeric_ems(counts)
    assert list(floats.values()) == pytest.approx([float(entry) for entry in exact.values()], rel=1e-10)
    assert any("ems gives them exactly" in note for note in floats.notes)


@pytest.mark.parametrize("method", [*SUMS_OF_SQUARES, "henderson1", "unweighted"])
@pytest.mark.parametrize("counts", [[[10**6, 1], [1, 2]], [[10**9, 1, 0], [1, 10**9, 1], [0, 1, 10**9]]])
def test_very_unequal_counts_cost_no_term_of_a_variance(counts, method):
    ones = dict.fromkeys(["A", "B", "A:B", "Residual"], 1)
    exact, floats = (derive(counts, method=method).variance.at(sigma2=ones) for derive in (no.ems, no.numeric_ems))
    assert list(map(float, floats.values())) == pytest.approx(list(map(float, exact.values())), rel=1e-10)


def test_very_unequal_counts_hide_no_fixed_part():
    assert no.numeric_ems([[10**12, 1], [1, 2]], "A*B").fixed["A"] == ("A", "A:B")
