"""Compare a family's closed forms with the exact results for one of its designs."""

import math
from functools import cache, reduce
from itertools import islice
from operator import mul

import numpy as np
from flint import fmpq, fmpq_mat
from sympy import KroneckerDelta, Sum, Symbol, nan, sympify

import nonortho as no
from derive.model.members import occupied_cells
from derive.model.symbols import indexed_symbol
from derive.symbolic.nodes import GeneralisedInverse, MatrixTrace, Occupied, Reciprocal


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

    def places(limits, bound):
        if not limits:
            return [bound]
        (index, first, last), *inner = limits
        levels = range(int(at(first, bound)), int(at(last, bound)) + 1)
        return [place for level in levels for place in places(inner, bound | {index: fmpq(level)})]

    def matrix(node):
        if isinstance(node, GeneralisedInverse):
            return _generalised_inverse(matrix(node.matrix))
        rows, columns = places(node.rows, {}), places(node.columns, {})
        return fmpq_mat([[at(node.entry, row | column) for column in columns] for row in rows])

    def at(node, bound):
        if isinstance(node, MatrixTrace):
            if node not in memo:
                whole = reduce(mul, map(matrix, node.args))
                memo[node] = sum(whole[k, k] for k in range(whole.nrows()))
            return memo[node]
        if isinstance(node, Reciprocal | Occupied):
            count = at(node.args[0], bound)
            return count and (fmpq(1) if isinstance(node, Occupied) else 1 / count)
        if isinstance(node, KroneckerDelta):
            return fmpq(at(node.args[0], bound) == at(node.args[1], bound))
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


def _generalised_inverse(matrix):
    """Of a symmetric matrix: the inverse of a largest set of independent rows and columns, with zeros around it."""
    echelon, rank = matrix.rref()
    kept = [row.index(1) for row in echelon.tolist()[:rank]]
    picked = fmpq_mat(rank, matrix.nrows(), [int(k == column) for k in kept for column in range(matrix.nrows())])
    return picked.transpose() * (picked * matrix * picked.transpose()).inv() * picked


@cache
def _indices(node):
    if isinstance(node, Sum):
        return frozenset().union(*map(_indices, node.args)) - set(node.variables)
    return frozenset([node]) if node.is_Symbol else frozenset().union(*map(_indices, node.args))


def read_off(family, counts):
    """The sizes and the arrays that a table of counts gives to a family's symbols."""
    sizes, arrays = {}, {"n": counts, "w": counts > 0}
    for axis, letter in enumerate(family.letters):
        if family.is_ragged(axis):
            others = tuple(set(range(counts.ndim)) - family.parents[axis] - {axis})
            arrays[letter.name] = counts.any(axis=others).sum(axis=-1)
        else:
            sizes[letter] = counts.shape[axis]
    return sizes, arrays


def random_structure(names, rng):
    if len(names) == 1:
        return names
    cut = rng.integers(1, len(names))
    return f"({random_structure(names[:cut], rng)}){rng.choice(['*', '/', '/'])}({random_structure(names[cut:], rng)})"


def random_counts(family, rng, least=2, most=3, empty=0.25):
    """A member of an unbalanced family, padded with zeros. Each factor has from `least` to `most` levels."""
    while True:
        shape = [most if parents else rng.integers(max(least, 2), max(most, 2) + 1) for parents in family.parents]
        grid, exists, classes = np.indices(shape), np.ones(shape, bool), []
        for axis, parents in enumerate(family.parents):
            levels = rng.integers(least, most + 1, [size if x in parents else 1 for x, size in enumerate(shape)])
            exists &= grid[axis] < (levels if parents else most + 2)
            classes.append(tuple(set(range(len(shape))) - parents - {axis}))
        counts = exists * rng.integers(1, 5, shape) * (rng.random(shape) >= empty)
        if all((counts.any(axis=others) == exists.any(axis=others)).all() for others in classes):
            return counts[tuple(slice(last + 1) for last in np.argwhere(counts).max(axis=0))]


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


def assert_agrees(table, sizes, rng, parts=(), counts=None, **options):
    """The table, its df and fixed terms, and each of `parts`, equal those of `ems` on a member of the family."""
    family = table.design
    counts = member(family, sizes, rng) if counts is None else counts
    design = no.Design(counts, family.factors)
    exact = no.ems(design, table.formula, table.method, **options)
    arrays = read_off(family, counts)[1] | {"ybar": rng.integers(-20, 20, counts.shape)}
    if family.kind == "unbalanced":
        # Its sums leave out the terms that use an empty cell's mean.
        arrays["ybar"] *= counts > 0
    symbols = {design.mean[cell]: arrays["ybar"][design.position(cell)] for cell in design.cells}
    arrays["SS"] = (counts > 1) * rng.integers(1, 20, counts.shape)
    symbols |= {indexed_symbol("SS", cell, counts.shape): arrays["SS"][tuple(cell)] for cell in np.argwhere(counts)}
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
            assert value(closed[key], sizes | numbers, arrays) == wanted, (key, table.method, counts)
