"""Put back the names that parts of a formula already have, such as N and K5."""

from collections.abc import Mapping
from functools import cache

from sympy import Add, Expr, Symbol

from derive.symbolic.graph import operands, postorder


def with_names(roots: list[Expr], named: Mapping[Symbol, Expr]) -> dict[Expr, Expr]:
    """Each root, with a name for each part that has one. SymPy runs sums together, so those are found within others."""
    names = {part: name for name, part in reversed(list(named.items())) if not part.is_Atom}
    if not names:
        return {root: root for root in roots}
    sums = sorted((part for part in names if part.is_Add), key=lambda part: -len(part.args))
    weights = cache(lambda total: dict(term.as_coeff_Mul()[::-1] for term in total.args))
    built: dict[Expr, Expr] = {}

    def gathered(total: Expr) -> Expr:
        left, found = dict(weights(total)), []
        for part in sums:
            multiples = {left.get(term, 0) / weight for term, weight in weights(part).items()}
            if len(multiples) == 1 and (multiple := multiples.pop()):
                found.append(multiple * names[part])
                left = {term: weight for term, weight in left.items() if term not in weights(part)}
        kept = [built[term] for term in total.args if term.as_coeff_Mul()[1] in left]
        return Add(*found, *kept) if found or kept != list(total.args) else total

    for node in postorder(roots):
        parts = [built[part] for part in operands(node)]
        if node in names:
            built[node] = names[node]
        elif node.is_Add:
            built[node] = gathered(node)
        else:
            built[node] = node if parts == list(operands(node)) else node.func(*parts)
    return {root: built[root] for root in roots}
