"""Compare a family's closed forms with the exact results for one of its designs."""

from functools import cache
from itertools import islice

import numpy as np
from sympy import Add, Indexed, Integer, Rational, Sum, Symbol, nan

import nonortho as no


def value(expression, sizes, arrays):
    """Plain loops over every Sum, which share nothing with the product's own evaluation."""

    @cache
    def free(node):
        return node.free_symbols

    @cache
    def at(node, indices):
        known = {**sizes, **dict(indices)}

        def inner(part, **more):
            bound = dict(indices) | {Symbol(name): index for name, index in more.items()}
            return at(part, frozenset(item for item in bound.items() if item[0] in free(part)))

        if isinstance(node, Sum):
            *rest, (index, first, last) = node.limits
            first, last = inner(first), inner(last)
            assert last >= first - 1
            summand = Sum(node.function, *rest) if rest else node.function
            return Add(*(inner(summand, **{index.name: place}) for place in range(first, last + 1)))
        if isinstance(node, Indexed):
            return Rational(arrays[str(node.base)][tuple(int(inner(index)) - 1 for index in node.indices)])
        if node.args:
            return node.func(*map(inner, node.args))
        return Integer(known[node]) if node in known else node

    return at(Integer(0) + expression, frozenset())


def smallest(family, count):
    return list(islice(family._valid_sizes(), count))


def member(family, sizes, rng):
    """Random counts of these sizes, with classes in the cells where the family has them."""
    occupied = family._occupied(sizes)
    if family._equal:
        return occupied * sizes[family.n]
    if not family._has_classes:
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
    symbols = {symbol: Integer(int(number)) for symbol, number in (symbols | numbers).items()}
    assert dict(table.fixed) == dict(exact.fixed)
    pairs = [(table, exact), (table.df, exact.df), *((getattr(table, p), getattr(exact, p)) for p in parts)]
    for closed, expected in pairs:
        assert list(closed) == list(expected)
        for key in closed:
            wanted = (Integer(0) + expected[key]).xreplace(symbols)
            found = value(closed[key], sizes | numbers, arrays)
            assert found == wanted or found is wanted is nan, (key, sizes, found, wanted)
