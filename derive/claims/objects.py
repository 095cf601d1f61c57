"""A claim given as a number or a SymPy expression. Each symbol is replaced by ours of the same name."""

import math
import numbers
from decimal import Decimal

from sympy import Basic, Dummy, Expr, Float, Indexed, KroneckerDelta, Rational, Sum, Symbol, Tuple

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed, decimal, multiplied, parsed_product, parsed_total
from derive.claims.context import Context, Reference
from derive.claims.open_sums import Scope
from derive.claims.walk import written_out
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
from derive.symbolic.walk import outer_sum


def read_object(claim: object, context: Context, scope: Scope, origin: str) -> Parsed:
    try:
        return _Matching(context, scope).claim(claim)
    except InputError as error:
        raise InputError(f"{origin}{error}") from None


class _Matching:
    """One for each scope, as a part that is shared means the same only within one."""

    def __init__(self, context: Context, scope: Scope) -> None:
        self._context, self._scope = context, scope
        self._done: dict[int, tuple[Basic, Parsed]] = {}

    def claim(self, claim: object) -> Parsed:
        if isinstance(claim, float | Decimal | Float) and math.isfinite(claim):
            self._context.note_decimal()
            is_long = isinstance(claim, Decimal) or (isinstance(claim, Float) and claim._prec > 53)
            number = decimal(str(claim) if is_long else repr(float(claim)))
            return Parsed(number, number)
        if isinstance(claim, numbers.Rational) and not isinstance(claim, bool):
            number = multiplied([Rational(int(claim.numerator), int(claim.denominator))])
            return Parsed(number, number)
        if not isinstance(claim, Expr):
            found = claim if isinstance(claim, float | bool) else f"a {type(claim).__name__}"
            raise InputError(f"A claim is text, a number or a SymPy expression, not {found}.")
        return self._matched(claim)

    def _matched(self, node: Basic) -> Parsed:
        if id(node) not in self._done:
            with self._context.deeper(counted=False):
                self._done[id(node)] = node, self._rebuilt(node)
        return self._done[id(node)][1]

    def _rebuilt(self, node: Basic) -> Parsed:
        context = self._context
        if node.is_Rational:
            return Parsed(node, node)
        if node.is_Float:
            return self.claim(node)
        if isinstance(node, Symbol):
            return self._scope.get(_key(node)) or context.meaning(node.name, self._scope).read()
        if isinstance(node, Indexed):
            return self._subscripted(node)
        if isinstance(node, Sum):
            body, index, low, high = outer_sum(node)
            limits = self._matched(low), self._matched(high)
            with context.summing([_key(index)], signed=True) as indices:
                term = _Matching(context, {**self._scope, **indices})._matched(body)
                return context.summed(term, [(indices[_key(index)], *limits)], omits=False)
        if isinstance(node, Occupied | Reciprocal | KroneckerDelta):
            return Parsed(*(node.func(*side) for side in zip(*map(self._matched, node.args), strict=True)))
        if isinstance(node, MatrixTrace):
            trace = MatrixTrace(*map(self._matrix, node.args))
            return Parsed(trace, trace)
        if not (node.is_Add or node.is_Mul or node.is_Pow):
            raise InputError(f"A claim is made of + - * / **, Sum and names, not {type(node).__name__}.")
        parts = list(map(self._matched, node.args))
        # An expression that is already ours is kept, so that it shares its parts with the entry.
        pairs = zip(parts, node.args, strict=True)
        is_same = all(new.value is old or (old.is_Atom and new.value == old) for new, old in pairs)
        if node.is_Pow:
            power = context.raised(*parts)
            return Parsed(node, node) if is_same and power.value.is_Pow else power
        if is_same:
            return Parsed(node, node)
        return parsed_total(parts) if node.is_Add else parsed_product(parts)

    def _matrix(self, node: Basic) -> Basic:
        context = self._context
        if isinstance(node, GeneralisedInverse):
            return GeneralisedInverse(self._matrix(node.matrix))
        if isinstance(node, Symbol) and node.name in context.names.matrices:
            return written_out(context.names.matrices[node.name], context.names.definitions)
        if not isinstance(node, LevelMatrix):
            raise InputError(f"A trace is of matrices as the closed forms hold them, not of {node}.")
        with context.summing([_key(index) for index, _, _ in (*node.rows, *node.columns)]) as indices:
            inner = _Matching(context, {**self._scope, **indices})._matched
            sides = (
                [Tuple(*(inner(end).value for end in each)) for each in side] for side in (node.rows, node.columns)
            )
            return LevelMatrix(inner(node.entry).value, *sides)

    def _subscripted(self, node: Indexed) -> Parsed:
        context, name = self._context, node.base.name
        if not context.arities(name):
            raise InputError(context.unknown(f"{name}[…]"))
        stem = context.names.stem(name)
        subscripts = []
        for place, index in enumerate(node.indices):
            is_label = stem and len(stem.axes) == len(node.indices) and index.is_Integer
            level = context.names.level(stem, place, str(index)) if stem and is_label else None
            subscripts.append(self._matched(index if level is None else level))
        return context.subscripted(Reference(name, tuple(subscripts)))


def _key(index: Symbol) -> str:
    """Two Dummies may share a name."""
    return f"{index.name}#{index.dummy_index}" if isinstance(index, Dummy) else index.name
