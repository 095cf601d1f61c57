"""What a claim takes for granted as it is read: that its divisors are not 0, and that its indices are in range."""

from collections.abc import Collection, Iterable

from sympy import Expr, Function, Mul, S, Symbol

from derive.claims.arithmetic import Parsed
from derive.claims.spelling import two_readings
from derive.display.mathematics import text
from derive.symbolic.nodes import Occupied
from derive.symbolic.walk import nodes, unbound

# Reciprocals and sums, which must have values; the classes that must be Occupied; and what each index Runs over.
Guards = dict[Expr, None]


class Runs(Function):
    """(index, last): the index stands in a subscript that runs from 1 to `last`."""


class RunsOverLost(Runs):
    """The same in a missing value, whose cells are some of those that any other subscript runs over."""


class Loose(Parsed):
    """An index in reach that a Σ with no subscript may take for its own."""


def is_reciprocal(part: Expr) -> bool:
    return bool(part.is_Pow and part.exp.is_negative)


def divisors(power: Expr) -> list[Expr]:
    return list(filter(is_reciprocal, Mul.make_args(power)))


def cancelled(guards: Iterable[Expr], value: Expr) -> list[Expr]:
    """What was written, and SymPy has taken out of the `value`, as in x/x."""
    parts = set(nodes(value))
    below = {part.base for part in parts if is_reciprocal(part)}
    written = (guard for guard in guards if not isinstance(guard, Runs | Occupied))
    gone = (guard for guard in written if (guard.base not in below if guard.is_Pow else guard not in parts))
    return [guard for guard in gone if any(map(is_reciprocal, nodes(guard)))]


def needs(guards: Iterable[Expr]) -> list[Expr]:
    return [guard for guard in guards if isinstance(guard, Occupied)]


def passed_on(guards: Iterable[Expr], indices: Collection[Symbol]) -> list[Expr]:
    """What a sum over these indices leaves for those around it. A range that depends on them is NaN outside."""
    kept = [need for need in needs(guards) if unbound(need).isdisjoint(indices)]
    runs = (guard for guard in guards if isinstance(guard, Runs) and guard.args[0] not in indices)
    return [*kept, *(each if unbound(each).isdisjoint(indices) else Runs(each.args[0], S.NaN) for each in runs)]


def last_level(guards: Iterable[Expr], index: Symbol) -> Expr | None:
    """Where the subscripts that an index stands in end. None where it stands in none."""
    runs = [guard for guard in guards if isinstance(guard, Runs) and guard.args[0] == index]
    lasts = list(dict.fromkeys(each.args[1] for each in [r for r in runs if isinstance(r, RunsOverLost)] or runs))
    if len(lasts) > 1 and S.NaN not in lasts:
        one, other = (f"running to {text(last)}" for last in lasts[:2])
        raise two_readings(f"The index {index.name}", one, other, "Give its range, as in Σ_{i=1}^{a}.")
    return S.NaN if S.NaN in lasts else next(iter(lasts), None)
