"""Exact, float and dense results agree on seeded designs of two to four factors, and symbolic ones where they reach."""

import numpy as np
import pytest
import sympy
from agreeing import METHODS, PARTS, assert_agree, attempt, compiled, computed, evaluated, exactly
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import nonortho as no

# Each model's terms, by the number of factors: crossed, nested, and both.
MODELS = {
    2: ["A B A:B", "A B", "A A:B", "B A A:B"],
    3: [
        "A B C A:B A:C B:C A:B:C",
        "A B C A:B A:C B:C",
        "A B C A:B",
        "A B C",
        "A B A:B",
        "A A:B A:B:C",
        "A B A:B A:B:C",
        "A A:B C A:C A:B:C",
        "A A:B C A:C",
        "A:B C A:B:C",
        "A:B A:C",
    ],
    4: [
        "A B C D A:B C:D",
        "A A:B A:B:C A:B:C:D",
        "A B A:B A:B:C A:B:C:D",
        "A A:B C C:D A:C A:B:C:D",
        "A B C A:B A:C B:C A:B:C A:B:C:D",
        "A B A:B A:B:C D A:D B:D A:B:D",
    ],
}


def case_of(seed, may_fix=True):
    """Counts, a formula and options. In some, a factor's levels are numbered across those of the first."""
    generator = np.random.default_rng(seed)
    factors = generator.choice([2, 3, 3, 3, 4])
    shape = generator.integers(2, {2: 5, 3: 4, 4: 3}[factors], factors)
    counts = generator.integers(1, 4, shape) * (generator.random(shape) >= generator.choice([0, 0.1, 0.1, 0.3]))
    counts.flat[0] += 2
    terms = generator.choice(MODELS[factors]).split()
    if "B" not in terms and "A" in terms and generator.random() < 0.5:
        counts = np.einsum("ik,ij...->ikj...", np.eye(shape[0], dtype=int), counts).reshape(shape[0], -1, *shape[2:])
        terms = [term.replace("A:B", "B") for term in terms]
    for axis in range(factors):
        counts = counts.compress(np.moveaxis(counts, axis, 0).reshape(counts.shape[axis], -1).any(axis=1), axis)
    fixed = set(generator.choice(["", "", "A", "A", "B", "AB", "AC", "ABCD"]) if may_fix else "")
    written = [term if set(term.split(":")) <= fixed else f"(1|{term})" for term in terms]
    options = {
        "restricted": bool(generator.integers(2)),
        "cell_means": str(generator.choice(["observations", "classes"])),
        "class_ms": str(generator.choice(["weighted", "unweighted"])),
    }
    return counts.tolist(), " + ".join(written), options


def partly_symbolic(counts):
    """The design with a symbol in its first and last occupied cells."""
    table = np.array(counts, object)
    first, *_, last = np.flatnonzero(table)
    table.flat[first], table.flat[last] = sympy.Symbol("m") + 1, sympy.Symbol("n")
    return no.Design(table)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_exact_float_and_dense_agree(method, seed):
    counts, formula, options = case_of(seed, may_fix=method != "henderson1" or seed % 8 == 0)
    dense, exact, floats = (
        computed(attempt(derive, counts, formula, method, **options))
        for derive in (no.dense_ems, no.ems, no.numeric_ems)
    )
    assert_agree(dense, exact=exact, floats=floats)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_symbolic_and_compiled_agree_with_dense(method, seed):
    counts, formula, options = case_of(seed, may_fix=method != "henderson1")
    assume(2 <= np.count_nonzero(counts) <= 14)
    # Symbolic variances take seconds with more than two factors.
    parts = [part for part in PARTS if part != "variance" or np.ndim(counts) == 2]
    symbolic = attempt(no.ems, partly_symbolic(counts), formula, method, **options)
    assert_agree(
        computed(attempt(no.dense_ems, counts, formula, method, **options), parts),
        symbolic=evaluated(symbolic, counts, exactly, parts),
        compiled=evaluated(symbolic, counts, compiled, parts),
    )
