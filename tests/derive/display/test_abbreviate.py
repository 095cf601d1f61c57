import json
import random

import pytest
from sympy import Add, IndexedBase, Rational, Sum, Symbol, symbols, sympify

import nonortho as no
from derive.display.abbreviate import abbreviate
from derive.display.ranges import as_ranges
from derive.symbolic.identity import Evaluator

N = Symbol("n")


def one_empty_cell(size=3):
    return no.ems(no.Design.symbolic((size, size), empty=[(1, 1)]), method="unweighted")


def assert_same_values(entries, shown, definitions):
    """At a random rational point, where each name takes the value of its definition."""
    rng, point = random.Random(0), {}
    value = Evaluator(lambda leaf: leaf if leaf.is_Rational else point.setdefault(leaf, Rational(rng.randint(2, 99))))
    for name, part in definitions.items():
        worth = value(part)
        assert name not in point, "a name is used before it is defined"
        point[name] = worth
    assert {key: value(shown[key]) for key in entries} == {key: value(entry) for key, entry in entries.items()}


def test_the_ks_share_their_sums():
    k = one_empty_cell().k
    assert str(k).splitlines()[2:12] == [
        "K1 = (7·Σ₁ + 4·Σ₂ + 12·Σ₃)/48",
        "K2 = 5/4",
        "K3 = (7·Σ₁ + 12·Σ₂ + 4·Σ₃)/48",
        "K4 = 5/4",
        "K5 = (5·Σ₁ + 4·Σ₂ + 4·Σ₃)/36",
        "",
        "where",
        "  Σ₁ = 1/n₂₂ + 1/n₂₃ + 1/n₃₂ + 1/n₃₃",
        "  Σ₂ = 1/n₂₁ + 1/n₃₁",
        "  Σ₃ = 1/n₁₂ + 1/n₁₃",
    ]
    assert k.definitions["Sigma2"] == 1 / Symbol("n21") + 1 / Symbol("n31")


def test_a_large_block_of_cells_prints_as_a_range():
    printed = str(one_empty_cell(10))
    assert "Σ₁  = Σ(i=2..10, j=2..10) 1/n_ij" in printed
    assert len(printed.splitlines()) < 30


@pytest.mark.parametrize("seed", range(3))
def test_ranges_cover_exactly_the_cells_of_the_sum(seed):
    rng = random.Random(seed)
    cells = {(i, j) for i in range(1, 10) for j in range(1, 10)} - {divmod(rng.randrange(11, 99), 10) for _ in range(3)}
    ranges = as_ranges(Add(*(2 / Symbol(f"n{i}{j}") for i, j in cells)))
    assert ranges.doit() == Add(*(2 / IndexedBase("n")[cell] for cell in cells))


@pytest.mark.parametrize(
    ("shape", "empty", "formula", "method", "part"),
    [
        ((4, 4), [(1, 1), (2, 2), (2, 3)], None, "unweighted", None),
        ((3, 3), [(1, 1)], None, "unweighted", "variance"),
        ((3, 3), [(1, 1)], None, "unweighted-approx", "bias"),
        ((3, 3), [(1, 1)], None, "unweighted", "form"),
        ((2, 2, 2), [], None, "henderson1", None),
        ((3, 4), [(1, 1)], None, "henderson1", "estimators"),
        ((4, 4), [], None, "type2", None),
        ((2, 3), [], "A + (1|B) + (1|A:B)", "type3", "q"),
        ((2, 2, 2), [(1, 1, 1)], "A*B + (1|C) + (1|A:C) + (1|B:C)", "unweighted", "form"),
    ],
)
def test_the_definitions_give_the_entries_back(shape, empty, formula, method, part):
    table = no.ems(no.Design.symbolic(shape, empty), formula, method)
    formulas = getattr(table, part) if part else table
    assert_same_values(formulas, formulas.abbreviated.shown, formulas.definitions)
    lines = str(formulas).splitlines()
    assert len(lines) < 200 and max(map(len, lines)) <= 130


@pytest.mark.parametrize("part", ["form", "q"])
@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted"])
@pytest.mark.parametrize(
    "counts", [[[0, 1, 1], [2, 2, 2], [3, 3, 3]], [[N, N], [N, N], [N, N], [N, N]], [[N, 2], [N + 1, 3 * N]]], ids=len
)
def test_a_restated_quadratic_is_the_same_one(counts, method, part):
    formulas = getattr(no.ems(counts, "A*B", method), part)
    assert_same_values(formulas, formulas.abbreviated.shown, formulas.definitions)


@pytest.mark.parametrize(
    ("counts", "line"),
    [
        # b·n·Σα²/(a − 1) with a = 2 and b = 3, where α = ±(α₁ − α₂)/2.
        ([[N] * 3] * 2, "3·n·(α_A(1) − α_A(2))²/2"),
        # A pair of rows has the weight Σ n_ij·n_kj/n_+j, over 2 df: 2/3, 1 and 16/5.
        (
            [[0, 1, 1], [2, 2, 2], [3, 3, 3]],
            "(10·(α_A(1) − α_A(2))² + 15·(α_A(1) − α_A(3))² + 48·(α_A(2) − α_A(3))²)/30",
        ),
    ],
)
def test_a_fixed_part_prints_as_squared_differences(counts, line):
    assert f"Q(A)        = {line}" in str(no.ems(counts, "A + (1|B) + (1|A:B)").q).splitlines()


def test_the_variances_of_a_small_table_fit_on_a_page():
    assert len(str(one_empty_cell().variance).splitlines()) < 40


def test_a_determinant_is_named_with_its_own_sign():
    table = no.ems(no.Design.symbolic((2, 3)), method="type3")
    assert not any("−" in line for line in str(table).splitlines() if line.startswith(("A ", "B ")))


def test_json_of_a_large_table_can_be_read_back():
    table = no.ems(no.Design.symbolic((3, 3)), method="type2")
    document = json.loads(table.render("json"))
    shown = {(source, u): sympify(document["ems"][source][u]) for source, u in table}
    assert_same_values(table, shown, {Symbol(name): sympify(text) for name, text in document["definitions"].items()})


def test_sums_with_ranges_are_named_and_those_with_one_weight_gathered():
    a, b, M, i, j = symbols("a b M i j")
    n = IndexedBase("n")
    inner, below = Sum(1 / n[i, j], (i, 2, a), (j, M + 1, b)), Sum(1 / n[i, j], (i, 2, a), (j, 1, M))
    beside = Sum(1 / n[1, j], (j, M + 1, b))
    S1, S2, S3 = symbols("Sigma1:4")
    apart = abbreviate({"K": beside / a + below / b + M * inner})
    assert apart.shown == {"K": M * S1 + S2 / b + S3 / a}
    assert apart.definitions == {S1: inner, S2: below, S3: beside}
    together = abbreviate({"K": beside / a + below / a + M * inner})
    assert together.definitions == {S1: inner, S2: below + beside}


def test_a_name_that_the_user_has_taken_is_passed_over():
    x, y, z, taken = symbols("n11 n12 n13 Sigma1")
    entry = taken * (x**2 + y**2 + z**2) + 1 / (x**2 + y**2 + z**2)
    assert list(abbreviate({"e": entry}).definitions) == [Symbol("Sigma2")]


def test_a_total_of_part_of_a_margin_is_not_named_after_it():
    n11, n12, n21 = symbols("n11 n12 n21")
    names = no.ems([[n11, n12], [n21, 3]], method="henderson1").definitions
    assert names["n_1_plus"] == n11 + n12
    assert "n_plus_plus" not in names
