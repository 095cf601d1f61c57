"""Seeded properties: what is printed pastes back, spelling does not matter, and nor does an unused definition."""

import random
from fractions import Fraction
from itertools import product

import pytest
from claimed import M, a, b, stating
from sympy import Expr, S, Symbol

import nonortho as no
from derive.display.formats.text import TextRenderer
from derive.display.mathematics import text

AWKWARD = [
    "x1",
    "x",
    "x11",
    "e",
    "E",
    "n",
    "N",
    "a",
    "b",
    "A",
    "B",
    "AB",
    "a b",
    "a_b",
    "é",
    "1",
    "plus",
    "σ",
    "R",
    "x=y",
]
LABELS = [lambda k: k, lambda k: 9 - k, lambda k: 10 * k + 10, "ijabMnklxy".__getitem__, lambda k: f"{k}, b"]
PARTS = ("form", "q", "denominator", "estimators", "bias")


def assert_pastes_back(formulas):
    """Each entry as it is printed, with its left side; again with the printed definitions; and in SymPy's text."""
    printed = formulas.abbreviated
    where = {text(name): text(meaning) for name, meaning in printed.definitions.items() if name.is_Symbol}
    for key, entry in formulas.items():
        if isinstance(entry, Expr) and entry is not S.NaN and entry != 0:
            line = f"{TextRenderer().entry(formulas.label(key))} = {text(printed.shown[key])}"
            assert formulas.verify(key, line, str(printed.shown[key])).proved, line
            assert not where or formulas.verify(key, line, where=where).proved, (line, where)


@pytest.mark.parametrize("seed", range(7))
def test_what_a_design_prints_pastes_back(seed):
    draw = random.Random(seed)
    shape = draw.choice([(2, 2), (2, 3), (2, 2, 2)])
    factors = draw.sample(AWKWARD, len(shape))
    counts = no.Design.symbolic(shape).counts
    for cell in product(*map(range, shape)):
        counts[cell] = counts[cell] if sum(cell) == 1 and len(shape) == 2 else draw.randint(1, 3)
    levels = [list(map(draw.choice(LABELS), range(size))) for size in shape]
    first, second, *rest = (f"`{factor}`" for factor in factors)
    formula = f"{first}*{second} + (1|{rest[0]})" if rest else f"{first} + (1|{second}) + (1|{first}:{second})"
    table = no.ems(no.Design(counts, factors, levels), formula, draw.choice(["type2", "unweighted"]))
    for formulas in (table, *(getattr(table, part) for part in PARTS)):
        assert_pastes_back(formulas)
    counts[(0,) * len(shape)] = 0
    assert_pastes_back(no.missing_values(no.Design(counts, factors, levels)))


@pytest.mark.parametrize(
    "formulas",
    [
        lambda: no.ems(no.Family.same_row(["x1", "e"]), "x1 + (1|e) + (1|x1:e)", "unweighted").q,
        lambda: no.ems(no.Family(factors=["n", "a_b"]).fix(a=2, b=3), method="type3"),
        lambda: no.ems(no.Family.balanced(["E", "1"])).variance,
        lambda: no.missing_values(no.Family.diagonal()),
        lambda: no.expect(no.Design([[1, 2], [3, 1]], ["x1", "N"]), "(R1 - G)^2", "x1 + (1|N)"),
        lambda: no.ems(
            no.Design(no.Design.symbolic((2, 10)).counts, levels=[[2, 1], range(10)]), "(1|A)", "henderson1"
        ),
    ],
)
def test_what_else_is_printed_pastes_back(formulas):
    assert_pastes_back(formulas())


# A random claim is a tree of tuples. It is evaluated here in fractions, with no use of the parser.
ARITHMETIC = {"+": Fraction.__add__, "-": Fraction.__sub__, "*": Fraction.__mul__, "/": Fraction.__truediv__}
TABLE = [[2, 3, 5], [7, 11, 13]]
UNUSED = {
    "n_h": "2", "n_0": 3, "n_i": "sum(n[i,j], j=1..b)", "b_i": "i", "a_b": 5, "b_a": 7, "w_ij": "1/n[i,j]", "k": 4,
    "R_h": "1", "D": "1/0", "i": 9, "q[i]": "(", "sum": 1, "N_k": "k", "j": "a",
}  # fmt: skip


def tree(draw, depth, index=None):
    if not depth:
        cell = ("n", draw.randint(1, 2), index or draw.randint(1, 3))
        return draw.choice(
            [("name", "a"), ("name", "b"), ("name", index or "N"), cell, cell, ("name", draw.randint(1, 4))]
        )
    kind = draw.choice([*"+-**/^", *([] if index else ["sum", "dots"])])
    if kind == "sum":
        return kind, "j", draw.randint(1, 2), tree(draw, depth - 1, "j")
    if kind == "dots":
        return kind, draw.randint(1, 2), *draw.sample([1, 2, 3], 2)
    return kind, tree(draw, depth - 1, index), draw.randint(2, 3) if kind == "^" else tree(draw, depth - 1, index)


def value(node, j=None):
    match node:
        case "name", name:
            return Fraction({"a": 2, "b": 3, "N": 41, "j": j}.get(name, name))
        case "n", row, column:
            return Fraction(TABLE[row - 1][(j if column == "j" else column) - 1])
        case "sum", _, low, term:
            return sum(value(term, each) for each in range(low, 4))
        case "dots", row, *ends:
            return Fraction(sum(TABLE[row - 1][min(ends) - 1 : max(ends)]))
        case "^", base, power:
            return value(base, j) ** power
    return ARITHMETIC[node[0]](value(node[1], j), value(node[2], j))


def spelling(node, draw):
    def part(inner):
        written = spelling(inner, draw)
        return written if inner[0] in ("name", "n") else draw.choice(["({})", "{{{}}}", "( {} )"]).format(written)

    match node:
        case "name", name:
            return str(name)
        case "n", row, column:
            lowered = f"n{row}{column}".translate(str.maketrans("123j", "₁₂₃ⱼ"))
            return draw.choice(
                [lowered, *(s.format(row, column) for s in ("n[{},{}]", "n_{}{}", "n_{{{},{}}}", "n({}, {})"))]
            )
        case "sum", _, low, term:
            ways = ["sum({1}, j={0}..b)", "Σ(j={0}..3) {1}", "Σ_{{j={0}}}^b {1}", "Sum({1}, (j, {0}, b))"]
            return draw.choice(ways).format(low, part(term))
        case "dots", row, *ends:
            return draw.choice([" + … + ", "+...+"]).join(spelling(("n", row, end), draw) for end in ends)
        case "^", base, power:
            return part(base) + draw.choice([f"^{power}", f"**{power}", "  ²³"[power], f"^{{{power}}}"])
    signs = {"+": ["+", " + "], "-": ["-", " − "], "*": ["*", "·", " × ", " ", ""], "/": ["/", " ÷ "]}
    left, sign, right = part(node[1]), draw.choice(signs[node[0]]), part(node[2])
    return left + (sign or ("*" if right[0].isdigit() else "")) + right


def verdict_of(formulas, claim, **where):
    try:
        return bool(formulas.verify("X", claim, where=where))
    except no.InputError:
        return None


def test_a_claim_gets_the_verdict_of_its_own_tree_in_every_spelling():
    draw, verdicts = random.Random(10), []
    while len(verdicts) < 300:
        claim = tree(draw, draw.randint(1, 3))
        try:
            exact = S(value(claim))
        except ZeroDivisionError:
            continue
        is_true = draw.random() < 0.7
        formulas = stating(exact if is_true else exact + 1, no.Design(TABLE))
        for written in (spelling(claim, draw) for _ in range(3)):
            verdicts.append(verdict_of(formulas, written))
            # Factors with no sign between them may be refused, as `a2` and `b(j)` are. They are never misread.
            assert verdicts[-1] in (is_true, None), written
            unused = dict(draw.sample(sorted(UNUSED.items()), 5))
            assert verdict_of(formulas, written, **unused) == verdicts[-1], (written, unused)
    assert verdicts.count(None) < 0.12 * len(verdicts)


@pytest.mark.parametrize("claim", ["ab - M", "ba + n(a-1) - M", "ab - M + N - N", "a b + sum(k, k=1..M)", "ba - M"])
def test_an_unused_definition_changes_no_verdict_on_a_family(claim):
    formulas = stating(a * b - M + Symbol("n") * (a - 1) * claim.count("n("), no.Family.same_row().equal_counts())
    assert str(formulas.verify("X", claim, where=UNUSED)) == str(formulas.verify("X", claim))
