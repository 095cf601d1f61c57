"""Dots between like terms, as in C_1 + … + C_M or u_5 + u_3 + … + u_1. They keep their direction and their step."""

from collections.abc import Sequence

from sympy import Expr, Integer, S, Symbol, expand, sign

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed
from derive.claims.context import Context, Reference
from derive.claims.spelling import spelled, two_readings
from derive.model.design import Design

UNLIKE_TERMS = "Dots stand only between two like names, as in C_1 + … + C_M. Use sum(…)."


def series(context: Context, before: Sequence[Reference], after: Sequence[Reference], letter: str) -> Parsed:
    """The sum from the last term `before` the dots to the first `after` them. The other terms may show its step."""
    first, last = before[-1], after[0]
    length = _stride(first, last)
    if length is None:
        raise InputError(UNLIKE_TERMS)
    pairs = list(zip(first.subscripts, last.subscripts, strict=True))
    start, stop = next((one, other) for one, other in pairs if one.value != other.value)
    step = _step(context, before, after, start.value, stop.value)
    if not all(weight.is_Integer for weight in expand(length / step).as_coefficients_dict().values()):
        raise InputError(f"The terms before the dots go in steps of {step}, which need not reach the last. Use sum(…).")
    low, high = (start, stop) if step > 0 else (stop, start)
    with context.summing([letter]) as indices:
        index = at = indices[letter]
        if abs(step) > 1:
            at = Parsed(*(end + abs(step) * index.value for end in low))
            low, high = Parsed(S.Zero, S.Zero), Parsed(*((b - a) / abs(step) for a, b in zip(low, high, strict=True)))
        subscripts = tuple(one if one.value == other.value else at for one, other in pairs)
        return context.summed(context.subscripted(Reference(first.stem, subscripts)), [(index, low, high)])


def _stride(one: Reference, other: Reference) -> Expr | None:
    """How far the subscripts that change go, where they all go from one start to one end."""
    if spelled(one.stem) != spelled(other.stem) or len(one.subscripts) != len(other.subscripts):
        return None
    ends = {(a.value, b.value) for a, b in zip(one.subscripts, other.subscripts, strict=True) if a.value != b.value}
    return next(stop - start for start, stop in ends) if len(ends) == 1 else None


def _moving(one: Reference, other: Reference) -> list[bool]:
    return [a.value != b.value for a, b in zip(one.subscripts, other.subscripts, strict=True)]


def _step(context: Context, before: Sequence[Reference], after: Sequence[Reference], start: Expr, stop: Expr) -> int:
    moving = _moving(before[-1], after[0])

    def shown_by(terms: Sequence[Reference], place: int) -> int:
        """The step between two neighbours, or 0 where they are not of this series."""
        pair = terms[max(place, 0) : place + 2]
        stride = _stride(*pair) if len(pair) == 2 else None
        return int(stride) if isinstance(stride, Integer) and _moving(*pair) == moving else 0

    leading, earlier = shown_by(before, len(before) - 2), shown_by(before, len(before) - 3)
    trailing = shown_by(after, 0)
    direction = _direction(context, start, stop) or int(sign(leading or trailing))
    if not direction:
        raise two_readings("The series", f"rising from {start} to {stop}", "falling", "Use sum(…).")
    if leading * direction > 0:
        if earlier * direction > 0 and earlier != leading:
            raise two_readings("The series", f"going in steps of {earlier}", f"of {leading}", "Use sum(…).")
        return leading
    if trailing * direction > 1 and (not (stop - start).is_Integer or (stop - start) % trailing == 0):
        raise two_readings("The series", f"going in steps of {direction}", f"of {trailing}", "Use sum(…).")
    return direction


def _direction(context: Context, start: Expr, stop: Expr) -> int:
    """1 or −1, or 0 where that is not plain. A number of levels is the largest subscript, then M, then an index."""
    length, design = stop - start, context.names.design
    if length.is_Integer:
        return 1 if length > 0 else -1
    levels = set(design.shape)
    if isinstance(design, Design) and (start.is_Integer or stop.is_Integer):
        number = start if start.is_Integer else stop
        return 1 if (number in levels and number > 1) == stop.is_Integer else -1
    slopes = {part: slope for part, slope in expand(length).as_coefficients_dict().items() if part != 1}
    for largest in (levels, {Symbol("M")}, set(slopes)):
        if signs := {1 if slope > 0 else -1 for part, slope in slopes.items() if part in largest}:
            return signs.pop() if len(signs) == 1 else 0
    return 0
