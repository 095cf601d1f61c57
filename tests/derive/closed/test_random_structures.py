"""Closed forms of random structures equal the exact engine and the dense traces, down to their smallest tables."""

from itertools import islice

import numpy as np
import pytest
from family_checks import assert_agrees, random_counts, random_structure, read_off, value

import nonortho as no
from nonortho import Family

METHODS = ["type1", "type2", "type3", "henderson1", "unweighted"]


def closed_forms(family):
    tables = []
    for method in METHODS:
        try:
            tables.append(no.ems(family, method=method))
        except no.InputError as refusal:
            assert "numeric_ems" in str(refusal)
    return tables


def members(table, rng):
    """The smallest tables first, among those that meet its assumptions and leave each source some df."""
    for least, most in [(1, 2), (2, 2), (1, 3)][: 6 - len(table.design.factors)]:
        for _ in range(200):
            counts = random_counts(table.design, rng, least, most, empty=0.2)
            known = read_off(table.design, counts)
            has_df = all(value(df, *known) > 0 for df in table.df.values())
            if has_df and not any(value(gap, *known) for _, gap in table.design.assumptions):
                yield counts, known
                break


@pytest.mark.parametrize("seed", range(10))
def test_a_random_structure(seed):
    rng = np.random.default_rng(seed)
    family = Family.unbalanced(random_structure("ABCD"[: 2 + (seed + 2) // 4], rng))
    tables = closed_forms(family)
    assert "henderson1" in [table.method for table in tables]
    for table in tables:
        found = list(members(table, rng))
        assert found
        for counts, (sizes, _) in found:
            assert_agrees(table, sizes, rng, ["uncorrected"], counts)
        dense = no.dense_ems(no.Design(counts, family.factors), table.formula, table.method)
        closed = [float(value(table[key], *found[-1][1])) for key in table]
        assert closed == pytest.approx([dense[key] for key in table], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("structure", ["A", "A/B", "A*B", "A/B/C"])
def test_variances(structure):
    rng = np.random.default_rng(1)
    for table in closed_forms(Family.unbalanced(structure)):
        for counts, (sizes, _) in islice(members(table, rng), 0, None, 2):
            assert_agrees(table, sizes, rng, ["estimators", "variance", "form", "den_df"], counts)


@pytest.mark.parametrize("structure", ["A/B/C", "(A/B)*C"])
def test_type_three_of_a_ragged_term_with_none_above_it(structure):
    rng = np.random.default_rng(2)
    table = no.ems(Family.unbalanced(structure), "(1|A:B) + (1|A:B:C)", "type3")
    for counts, (sizes, _) in members(table, rng):
        assert_agrees(table, sizes, rng, ["form"], counts)
