"""All five paths agree, or all refuse, on every 3 × 3 pattern of empty cells."""

from itertools import permutations, product

import numpy as np
import pytest
from agreeing import METHODS, MOMENTS, assert_agree, attempt, compiled, computed, evaluated

import nonortho as no

COUNTS = np.array([[2, 1, 4], [3, 5, 2], [1, 3, 2]])
PATTERNS = [np.reshape(bits, (3, 3)) for bits in product((1, 0), repeat=9)]


def has_every_level(pattern):
    return pattern.any(axis=0).all() and pattern.any(axis=1).all()


def classes():
    """The tables of each class under permutations of rows and columns, each as it is and in the class's one order."""
    found = {}
    for pattern in filter(has_every_level, PATTERNS):
        counts = pattern * COUNTS
        orders = (counts[np.ix_(rows, columns)] for rows, columns in product(permutations(range(3)), repeat=2))
        ordered = min(orders, key=lambda table: (table > 0).tolist())
        found.setdefault("".join(map(str, np.sign(ordered).flat)), []).append((counts, ordered))
    return found


CLASSES = classes()


def test_the_classes_hold_every_pattern_that_has_all_its_levels():
    by_inclusion_and_exclusion = 7**3 - 3 * 3**3 + 3
    assert sum(map(len, CLASSES.values())) == by_inclusion_and_exclusion


def test_every_path_refuses_a_level_with_no_data():
    for pattern in PATTERNS:
        if not has_every_level(pattern):
            assert [attempt(derive, pattern) for derive in (no.ems, no.numeric_ems, no.dense_ems)] == [None] * 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CLASSES)
def test_all_paths_agree(name, method):
    ordered = np.array([table for _, table in CLASSES[name]])
    design = attempt(no.Design.symbolic, (3, 3), np.argwhere(ordered[0] == 0) + 1)
    symbolic = attempt(no.ems, design, method=method)
    # One derivation and one compiled call serve the whole class.
    batch = evaluated(symbolic, ordered, compiled, MOMENTS)
    assert_agree(computed(attempt(no.dense_ems, ordered[0], method=method)), symbolic=evaluated(symbolic, ordered[0]))
    for place, (counts, _) in enumerate(CLASSES[name]):
        dense = computed(attempt(no.dense_ems, counts, method=method), MOMENTS)
        assert_agree(dense, compiled=batch and {key: values[place] for key, values in batch.items()})
        # The engine's variances take most of the time, so it derives them afresh for a quarter of each class.
        parts = MOMENTS if place % 4 == 0 else MOMENTS[:-1]
        exact, floats = (computed(attempt(derive, counts, method=method), parts) for derive in (no.ems, no.numeric_ems))
        expected = dense and {key: value for key, value in dense.items() if key[0] in (*parts, "fixed")}
        assert_agree(expected, exact=exact, floats=floats)
