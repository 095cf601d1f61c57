"""Divide out within a sum: Σ n/(e + n·s)² has two spellings, until n is written as ((e + n·s) − e)/s.

Each divisor has one leading entry. Wherever a term holds both, the entry is put in terms of the divisor, as in the
division of polynomials. Terms that are equal only through the divisor's own definition then cancel.
"""

from collections.abc import Mapping

from derive.symbolic.indexed.monomials import Array, ConnectedSum, Factor, Monomial, Range
from derive.symbolic.indexed.tensors import Bracket, Tensor

_MOST_ROUNDS = 12


def reduced(tensor: Tensor) -> Tensor:
    if not tensor.holds(lambda array: isinstance(array, Bracket) and bool(array.indices)):
        return tensor

    def inside(array: Array, power: int) -> Tensor | None:
        if not isinstance(array, ConnectedSum) or array.indices:
            return None
        total = Tensor(tensor.ring, [(array.monomial, tensor.ring.one)], tensor.ring.one)
        divided = total.with_factors(_divided)
        return None if divided is total else divided**power

    for _ in range(_MOST_ROUNDS):
        before, tensor = tensor, tensor.with_factors(_divided).replaced(inside)
        if tensor is before:
            break
    return tensor


def by_margins(tensor: Tensor) -> Tensor:
    """Group by group, but a plain sum of counts over an axis's last group is its margin less the other groups."""

    def inside(array: Array, power: int) -> Tensor | None:
        if not isinstance(array, ConnectedSum) or array.indices:
            return None
        total = Tensor(tensor.ring, [(array.monomial, tensor.ring.one)], tensor.ring.one)
        changed = _less_others(total)
        return None if changed is total else changed**power

    tensor = tensor.by_groups()
    for _ in range(_MOST_ROUNDS):
        before, tensor = tensor, _less_others(tensor).replaced(inside)
        if tensor is before:
            break
    return tensor


def _less_others(tensor: Tensor) -> Tensor:
    parts, is_changed = [], False
    for monomial, weight in tensor.weights():
        choices = [(monomial, 1)]
        if found := _last_group(monomial):
            (at, whole), ranges, is_changed = found, monomial.ranges, True
            signs = [(whole, 1), *((group, -1) for group in whole.groups[:-1])]
            choices = [(monomial._replace(ranges=(*ranges[:at], own, *ranges[at + 1 :])), k) for own, k in signs]
        parts += [(each, weight * sign) for each, sign in choices]
    return Tensor.total(tensor.ring, (Tensor.of(tensor.ring, m) * w for m, w in parts)) if is_changed else tensor


def _last_group(monomial: Monomial) -> tuple[int, Range] | None:
    uses = [at for factor in monomial.factors for at in factor.cell]
    for array, cell, power in monomial.factors:
        for place, (at, index) in enumerate(zip(cell, array.indices, strict=True)):
            is_last = monomial.ranges[at] in index.range.groups[-1:] and at in monomial.summed
            if is_last and power == uses.count(at) == 1 and array.summed(place):
                return at, index.range
    return None


def _divided(monomial: Monomial) -> Mapping[Factor, Tensor]:
    for factor in monomial.factors:
        bracket, cell, power = factor
        if power < 0 and cell and isinstance(bracket, Bracket) and (lead := _lead(bracket.tensor)):
            ring, (term, entry) = bracket.tensor.ring, lead
            places = {at: cell[bracket.indices.index(index)] for index, at in term.ties}
            if any(_is_same(own, monomial, entry, term, places) for own in monomial.factors):
                first = Tensor(ring, [(term, bracket.tensor.terms[term])], bracket.tensor.denominator)
                rest = Tensor.entry(ring, bracket, power) * (bracket.tensor - first)
                lower = Tensor.entry(ring, bracket, power + 1) if power < -1 else Tensor.constant(ring, 1)
                return {factor: (lower - rest) * first.reciprocal()}
    return {}


def _lead(divisor: Tensor) -> tuple[Monomial, Factor] | None:
    """A term with no sum and just one entry. Its other factors are constants."""
    for term in sorted(divisor.terms, key=lambda term: term.key):
        entries = [factor for factor in term.factors if factor.cell]
        is_whole = all(term.ranges[at].is_whole for _, at in term.ties) and len({at for _, at in term.ties}) == len(
            term.ties
        )
        if (
            len(entries) == 1
            and abs(entries[0].power) == 1
            and is_whole
            and not term.summed
            and not entries[0].array.is_occupancy
        ):
            return term, entries[0]
    return None


def _is_same(own: Factor, monomial: Monomial, entry: Factor, term: Monomial, places: Mapping[int, int]) -> bool:
    """Whether a monomial's factor is a power of the divisor's leading entry, on the same side of the line."""
    return (
        own.array is entry.array
        and own.power * entry.power > 0
        and all(
            places[at] == mine if at in places else term.ranges[at] is monomial.ranges[mine]
            for at, mine in zip(entry.cell, own.cell, strict=True)
        )
    )
