"""One model gives one table, whichever way its nested factors are labelled and its terms are written."""

from itertools import product

import numpy as np
import pytest

import nonortho as no


def design(shape, **derived):
    """Factors A, B, … with unequal counts, and further columns that number the combinations of some of them."""
    cells = list(product(*map(range, shape)))
    rows = np.repeat(cells, np.random.default_rng(0).integers(2, 5, len(cells)), axis=0)
    columns = dict(zip("ABC", rows.T, strict=False))
    for name, factors in derived.items():
        columns[name] = sum(10**place * columns[factor] for place, factor in enumerate(factors))
    return no.Design.from_data(columns, list(columns))


@pytest.mark.parametrize("derive", [no.ems, no.dense_ems])
@pytest.mark.parametrize("method", ["type2", "unweighted"])
@pytest.mark.parametrize(
    ("written", "plain", "restricted"),
    [
        ("A + B + (1|ab)", "A + B + (1|A:B)", False),
        ("A + C + (1|ab) + (1|abc)", "A + C + (1|A:B) + (1|A:B:C)", False),
        ("A*C + (1|ab) + (1|A:ab:C)", "A*C + (1|A:B) + (1|A:B:C)", False),
        ("A*C + (1|A:ab) + (1|ab:C)", "A*C + (1|A:B) + (1|A:B:C)", True),
        ("A/ab + (1|C) + (1|A:C) + (1|A:ab:C)", "A/B + (1|C) + (1|A:C) + (1|A:B:C)", True),
        ("A + ab + (1|C) + (1|A:C) + (1|ab:C)", "A/B + (1|C) + (1|A:C) + (1|A:B:C)", True),
    ],
)
def test_a_column_that_numbers_combinations(written, plain, restricted, method, derive):
    data = design((3, 2, 3), ab="AB", abc="ABC")
    found, expected = (derive(data, formula, method, restricted=restricted) for formula in (written, plain))
    assert list(found.df.values()) == list(expected.df.values())
    assert list(map(float, found.values())) == pytest.approx(list(map(float, expected.values())), abs=1e-10)


def test_a_restricted_interaction_with_a_nested_factor_leaves_the_terms_above():
    counts = np.zeros((2, 4, 3), int)
    counts[0, :2] = counts[1, 2:] = 2
    table = no.ems(counts, "A/B + (1|C) + (1|A:C) + (1|A:B:C)", restricted=True)
    assert [table[source, "A:B:C"] for source in table.sources] == [0, 2, 0, 0, 2, 0]


def test_a_factor_with_one_level_changes_no_unweighted_table():
    assert no.ems([[2, 2, 1]], "(1|A) + (1|B)", "unweighted")["B", "B"] == 1
    table = no.ems([[[1], [2]], [[2], [1]]], "A + B + (1|A:B:C)", "unweighted")
    assert table.df == {"A": 1, "B": 1, "A:B:C": 1, "Residual": 2}


def test_terms_with_one_name_are_refused():
    with pytest.raises(no.InputError, match="same name"):
        no.ems(no.Design(np.ones((2, 2, 2)), ["a", "b", "a:b"]), "a:b + `a:b`")
