"""Compare a family's closed forms with the exact results for one of its designs."""

import math
from functools import cache
from itertools import islice

import numpy as np
from flint import fmpq
from sympy import Sum, Symbol, nan, sympify

import nonortho as no
from derive.model.members import occupied_cells


def value(expression, known, arrays):
    """Plain loops over every Sum, which share nothing with the product's own evaluation."""
    memo = {}

    def total(node, limits, bound):
        if not limits:
            return at(node.function, bound)
        index, first, last = limits[-1]
        first, last = int(at(first, bound)), int(at(last, bound))
        assert last >= first - 1
        return sum(total(node, limits[:-1], bound | {index: fmpq(place)}) for place in range(first, last + 1))

    def at(node, bound):
        if node.is_Rational:
            return fmpq(node.p, node.q)
        if node.is_Symbol:
            return bound[node] if node in bound else fmpq(int(known[node]))
        if node.is_Indexed:
            return fmpq(int(arrays[node.base.name][tuple(int(at(index, bound)) - 1 for index in node.indices)]))
        key = (id(node), *(item for item in bound.items() if item[0] in _indices(node)))
        if key not in memo:
            if isinstance(node, Sum):
                memo[key] = total(node, node.limits, bound)
            elif node.is_Pow:
                memo[key] = fmpq(at(node.base, bound)) ** int(node.exp)
            else:
                memo[key] = (sum if node.is_Add else math.prod)(at(part, bound) for part in node.args)
        return memo[key]

    expression = sympify(expression, strict=True)
    return None if expression is nan else at(expression, {})


@cache
def _indices(node):
    if isinstance(node, Sum):
        return frozenset().union(*map(_indices, node.args)) - set(node.variables)
    return frozenset([node]) if node.is_Symbol else frozenset().union(*map(_indices, node.args))


def smallest(family, count):
    return list(islice(family.valid_sizes(), count))


def member(family, sizes, rng):
    """Random counts of these sizes, with classes in the cells where the family has them."""
    occupied = occupied_cells(family, sizes)
    if family.is_equal:
        return occupied * sizes[family.n]
    if not family.has_classes:
        return occupied * rng.integers(2, 7, occupied.shape)
    classes = rng.integers(1, 4, occupied.shape)
    classes[tuple(np.argwhere(occupied)[0])] = 3
    present = (np.arange(3) < classes[..., None]) & occupied[..., None]
    return present * rng.integers(2, 7, present.shape)


def assert_agrees(table, sizes, rng, parts=(), **options):
    """The table, its df and fixed terms, and each of `parts`, equal those of `ems` on a member of the family."""
    family = table.design
    counts = member(family, sizes, rng)
    design = no.Design(counts, family.factors)
    exact = no.ems(design, table.formula, table.method, **options)
    arrays = {"n": counts, "s": (counts > 0).sum(axis=-1), "ybar": rng.integers(-20, 20, counts.shape)}
    symbols = {design.mean[cell]: arrays["ybar"][design.position(cell)] for cell in design.cells}
    for term, general in table.effects.items():
        (effect,) = general.values()
        effects = arrays[str(effect.base)] = rng.integers(-20, 20, [max(counts.shape)] * len(effect.indices))
        symbols |= {symbol: effects[tuple(np.array(cell) - 1)] for cell, symbol in exact.effects[term].items()}
    others = (*table.sigma2.values(), *table.ms.values(), Symbol("SSW"))
    numbers = {symbol: int(rng.integers(1, 1000)) for symbol in others}
    assert dict(table.fixed) == dict(exact.fixed)
    pairs = [(table, exact), (table.df, exact.df), *((getattr(table, p), getattr(exact, p)) for p in parts)]
    for closed, expected in pairs:
        assert list(closed) == list(expected)
        for key in closed:
            wanted = value(expected[key], symbols | numbers, {})
            assert value(closed[key], sizes | numbers, arrays) == wanted, (key, sizes)
