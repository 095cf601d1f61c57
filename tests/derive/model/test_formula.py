import random

import pytest

import nonortho as no
from derive.model.syntax import parse


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("y ~ a*b*c", "y ~ a + b + c + a:b + a:c + b:c + a:b:c"),
        ("y ~ c + a*b + (1|d)", "y ~ c + a + b + a:b + (1|d)"),
        ("a:b + a", "a:b + a"),
        ("a/b/c", "a + a:b + a:b:c"),
        ("(a + b)/c", "a + b + a:b:c"),
        ("(a + b + c)^2", "a + b + c + a:b + a:c + b:c"),
        ("(a + b):(c + d)", "a:c + a:d + b:c + b:d"),
        ("(1|a/b) + (1 | c)", "(1|a) + (1|a:b) + (1|c)"),
        ("a*b - a:b", "a + b"),
        ("1 + a + a + b:a + a:b", "a + b:a"),
        ("y ~ 1", "y ~ 1"),
        ("yield ~ `size-average` + lambda + C + E + plot.no", "yield ~ `size-average` + lambda + C + E + plot.no"),
        ("`weight (kg)` ~ größe", "`weight (kg)` ~ größe"),
    ],
)
def test_expansion(text, expanded):
    assert str(parse(text)) == expanded


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("y ~ a + * b", "where a factor's name should come", 8),
        ("y ~ a + (1|b", "never closed", 8),
        ("y ~ a b", "'b'", 6),
        ("y ~ a +", "ends", 7),
        ("y ~ `a", "back-tick", 4),
        ("y ~ (x|b)", "Random slopes are not supported", 5),
        ("y ~ (1 + x|b)", "Random slopes are not supported", 5),
        ("y ~ 0 + a", "not supported", 4),
        ("y ~ a - 1", "not supported", 8),
        ("y ~ log(x)", "only for covariates", 4),
        ("y ~ size-average", "back-ticks", 9),
        ("y ~ a + (1|a)", "both fixed and random", 6),
        ("y ~ a*(1|b)", "only added", 5),
        ("y ~ y + a", "is the response", 4),
    ],
)
def test_a_fault_is_named_and_marked(text, cause, place):
    with pytest.raises(no.InputError, match=cause) as error:
        parse(text)
    *_, line, carets = str(error.value).splitlines()
    assert carets.index("^") - line.index(text) == place


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("*".join(f"f{i}" for i in range(30)), "255 terms"),
        ("(" + "+".join(f"f{i}" for i in range(200)) + ")^999", "255 terms"),
        ("(" * 2000 + "a" + ")" * 2000, "50 deep"),
        ("a + " * 5000 + "a", "10,000"),
    ],
    ids=["crossed", "power", "depth", "length"],
)
def test_limits(text, limit):
    with pytest.raises(no.InputError, match=limit):
        parse(text)


def test_any_text_parses_and_prints_back_or_is_refused():
    rng = random.Random(0)
    pieces = [*"ab+*:/()^|~-12`0. \n\0é²", "(1|", "y ~", "y =", "C(", "@2", ",", "%in%", "'", "**", "a", "b", "c", "+"]
    parsed = 0
    for _ in range(30_000):
        try:
            formula = parse("".join(rng.choices(pieces, k=rng.randrange(9))))
        except no.InputError:
            continue
        parsed += 1
        assert parse(str(formula)) == formula
    assert parsed > 500


@pytest.mark.parametrize(("text", "cause"), [("a + b - (1|b)", "not in the model"), ("-a + b", "put it last")])
def test_minus_takes_out_only_what_is_there(text, cause):
    with pytest.raises(no.InputError, match=cause):
        parse(text)


COLUMNS = ["y", "a", "b", "c"]


# The terms are those of R's terms(), of patsy, and of the examples in SAS's "Specification of Effects".
@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("y ~ C(a)*C(b, Sum)", "y ~ a + b + a:b"),
        ("y ~ C(a, Treatment(reference='x, y')) + C(b, contr.sum) + C(c)", "y ~ a + b + c"),
        ("y ~ factor(a) + as.factor(b) + (1||ordered(c))", "y ~ a + b + (1|c)"),
        ("""Q("my y") ~ C(Q('a b')):c""", "`my y` ~ `a b`:c"),
        ("y ~ a + b %in% a", "y ~ a + a:b"),
        ("y ~ (a + b) %in% c", "y ~ c:a + c:b"),
        ("y ~ a*b + c %in% (a + b)", "y ~ a + b + a:b + a:b:c"),
        ("y ~ a*b %in% c", "y ~ a + c:b + a:c:b"),
        ("y ~ interaction(a, b, drop=TRUE)", "y ~ a:b"),
        ("y ~ a*b + Error(c/(a*b))", "y ~ a + b + a:b + (1|c) + (1|c:a) + (1|c:b) + (1|c:a:b)"),
        ("y ~ .", "y ~ a + b + c"),
        ("Y ~ .^2 - a:b", "Y ~ a + b + c + a:c + b:c"),
        ("y ~ . - c + (1|c)", "y ~ a + b + (1|c)"),
        ("y ~ a + (1|b(a)) + (1|c(a b))", "y ~ a + (1|a:b) + (1|a:b:c)"),
        ("y = a|b|c", "y ~ a + b + a:b + c + a:c + b:c + a:b:c"),
        ("y = a|b|c@2", "y ~ a + b + a:b + c + a:c + b:c"),
        ("MODEL y = c a*b;", "y ~ c + a:b"),
        ("y = a|b(a)|c", "y ~ a + a:b + c + a:c + a:b:c"),
        ("y = a|b(a)|c @2", "y ~ a + a:b + c + a:c"),
        ("y = a(b)|b(c)", "y ~ b:a + c:b"),
        ("y = a*b(c) C(a*b)", "y ~ c:a:b + a:b:C"),
        ("y = a + b + a*b", "y ~ a + b + a:b"),
        ("y = a (1|b) (1|a*b)", "y ~ a + (1|b) + (1|a:b)"),
        ("'my y'n = a", "`my y` ~ a"),
        ("a b(a)", "a + a:b"),
        ("a|b", "a + b + a:b"),
    ],
)
def test_other_programs_notation(text, expanded):
    assert str(parse(text, lambda: COLUMNS)) == expanded


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("Yield (t/ha) ~ a", "back-ticks"),
        ("y ~ Dose (mg)", "back-ticks"),
        ("y = c + a*b", r'"y ~ c \+ a:b", and with R.s it is "y ~ c \+ a \+ b \+ a:b"'),
        ("y = c (1|a*b)", "Write the one that you mean"),
        ("y = a b / ss3", "options follow"),
        ("y = a a*a", "multiplied by itself"),
        ("y = a b - a", "write `~`"),
        ("y ~ a|b", "goes with `=`"),
        ("y ~ factor(a, levels=c(3, 1, 2))", "their order"),
        ("y ~ C(a, poly, 1)", "their df"),
        ("y ~ relevel(a, 'x')", "neither a function"),
    ],
)
def test_what_cannot_be_read_as_meant_is_refused(text, remedy):
    with pytest.raises(no.InputError, match=remedy):
        parse(text, lambda: COLUMNS)


def test_a_factor_called_c_is_nested():
    design = no.Design([[[1, 2], [2, 1]], [[2, 2], [1, 3]]])
    assert list(no.ems(design, "A + (1|C(A))").df) == ["A", "A:C", "Residual"]
    assert list(no.ems(design, "C(A) + C(C)").df) == ["A", "C", "Residual"]
    with pytest.raises(no.InputError, match="C nested in A, or the factor A alone"):
        no.ems(design, "C(A) + B")


def test_an_analysis_reads_the_formula_with_its_columns():
    data = {"a": [1, 1, 1, 2, 2, 2], "b": [1, 2, 2, 1, 1, 2], "y": [1, 2, 4, 3, 5, 9]}
    assert no.anova(data, "y ~ .").ss == no.anova(data, "y ~ a + b").ss
    cells = no.Summary({"a": [1, 2], "n": [2, 3], "m": [1, 4], "s": [1, 1]}, count="n", mean="m", sd="s")
    assert list(no.anova(cells, "y ~ .").df) == ["a", "Residual"]
