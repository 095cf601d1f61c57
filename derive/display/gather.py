"""Find the like terms of a sum that have the same weight, in groups that several sums can share."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from sympy import Add, Indexed, Mul, Sum, preorder_traversal

from derive.symbolic.graph import Node, Shapes, cell_symbol, postorder

Factors = tuple[Node, ...]
# Sizes and free indices stand at this when cells are put in order.
_GENERIC_SIZE = 1000
# Groups that no other sum shares only make a sum of so few terms harder to read.
_FEW_TERMS = 12


@dataclass(frozen=True)
class Unbuilt:
    """A sum or product that SymPy has not been given: building one sorts its parts, which is slow for large ones."""

    func: Any
    args: tuple[Node, ...]


@dataclass(frozen=True)
class Gathering:
    """`terms` restates some sums. Each of `groups` adds up like terms that had one weight."""

    terms: dict[Node, tuple[Node, ...]]
    groups: list[Node]


def gather(sums: Iterable[Node], shapes: Shapes) -> Gathering:
    """Terms fall in one group if they have equal weights in every sum, unless that leaves little to gather."""
    families = [(total, family) for total in sums for family in _like_terms(total, shapes)]
    signatures: dict[Factors, list[Hashable]] = defaultdict(list)
    for place, (_, family) in enumerate(families):
        if len({weight for weight, _ in family}) > 1 or _has_ranges(item for _, item in family):
            for weight, item in family:
                signatures[item].append((place, weight))
    classes: dict[Hashable, int] = {}
    shared = {item: classes.setdefault(frozenset(weights), len(classes)) for item, weights in signatures.items()}
    sizes = Counter(shared.values())

    terms: dict[Node, list[Node]] = defaultdict(list)
    groups: dict[frozenset[Factors], Node] = {}
    weighted: dict[Node, tuple[Any, ...]] = {}
    kinds: dict[tuple[int, ...], int] = {}
    for total, family in families:
        for weight, items in _grouped(family, shared, sizes):
            group = groups.setdefault(frozenset(items), _joined(Add, [_joined(Mul, item) for item in items]))
            is_sum = len(items) > 1 or isinstance(group, Sum)
            if is_sum and group not in weighted and items[0] and (weight not in ((), (-1,)) or _has_ranges(items)):
                kind = kinds.setdefault(tuple(sorted(map(shapes.of, items[0]))), len(kinds))
                weighted[group] = (kind, [-index for index in max(map(_last_cell, items))])
            terms[total].append(_joined(Mul, (*weight, group)))
    gathered = {total: tuple(parts) for total, parts in terms.items() if len(parts) < len(total.args)}
    # The block that no empty cell touches comes first, as in the literature.
    return Gathering(gathered, sorted(weighted, key=weighted.__getitem__))


def _joined(func: Any, parts: Iterable[Node]) -> Node:
    args = tuple(parts)
    return args[0] if len(args) == 1 else Unbuilt(func, args)


def _like_terms(total: Node, shapes: Shapes) -> list[list[tuple[Factors, Factors]]]:
    """Each term as a weight and an item that depends on cells, in families of one shape."""
    families = defaultdict(list)
    for term in sorted(total.args, key=shapes.first_cell):
        factors = Mul.make_args(term)
        item = tuple(factor for factor in factors if shapes.has_cells(factor))
        weight = tuple(factor for factor in factors if not shapes.has_cells(factor))
        families[tuple(sorted(map(shapes.of, item))) or term].append((weight, item))
    return list(families.values())


def _grouped(
    family: list[tuple[Factors, Factors]], shared: dict[Factors, int], sizes: Counter[int]
) -> list[tuple[Factors, list[Factors]]]:
    by_weight, common = defaultdict(list), defaultdict(list)
    for weight, item in family:
        by_weight[weight].append(item)
        common[weight, shared.get(item, -1)].append(item)
    are_whole = all(len(items) == sizes[number] for (_, number), items in common.items())
    has_ranges = _has_ranges(item for _, item in family)
    if are_whole and (has_ranges or 4 * len(common) <= 3 * len(family)):
        return [(weight, items) for (weight, _), items in common.items()]
    if len(by_weight) == 1 or (4 * len(by_weight) <= 3 * len(family) and (has_ranges or len(family) > _FEW_TERMS)):
        return list(by_weight.items())
    return [(weight, [item]) for weight, item in family]


def _has_ranges(items: Iterable[Factors]) -> bool:
    return any(isinstance(factor, Sum) for item in items for factor in item)


def _last_cell(item: Factors) -> tuple[int, ...]:
    """Where an item stands in the table. Only the top of a large one is looked at."""
    cells = []
    for node in postorder(item, lambda node: node.args[:1] if node.is_Pow else ()):
        if cell := cell_symbol(node):
            cells.append(cell[1])
        elif isinstance(node, Sum | Indexed):
            lows = {index: low for index, low, _ in getattr(node, "limits", ())}
            indexed = next((part for part in preorder_traversal(node) if part.is_Indexed), None)
            indices = [index.xreplace(lows) for index in indexed.indices] if indexed else []
            cells.append(tuple(int(index) if index.is_Integer else _GENERIC_SIZE for index in indices))
    return max(cells, default=())
