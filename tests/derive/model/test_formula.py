import random

import pytest

import nonortho as no
from derive.model.terms import parse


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
        ("y ~ (x|b)", "Slopes and covariates are not supported", 5),
        ("y ~ (1 + x|b)", "Slopes and covariates are not supported", 5),
        ("y ~ 0 + a", "not supported", 4),
        ("y ~ a - 1", "not supported", 8),
        ("y ~ log(x)", "covariates are not supported", 4),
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
    pieces = [*"ab+*:/()^|~-12`0. \n\0é²", "(1|", "y ~", "**", "a", "b", "c", "+"]
    parsed = 0
    for _ in range(20_000):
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


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("y ~ a + Error(block)", r"\(1\|block/plot\)"),
        ("y ~ a + b(a)", "write a/b"),
        ("y ~ a + b %in% a", "write a/b"),
        ("Yield (t/ha) ~ a", "back-ticks"),
    ],
)
def test_other_programs_notation_gets_ours(text, remedy):
    with pytest.raises(no.InputError, match=remedy):
        parse(text)
