"""Read a claim, in text or SymPy, into an expression in the product's own symbols. An equation is solved first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Dummy, Eq, Expr, S

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.claims import guards
from derive.claims.abbreviations import Abbreviations
from derive.claims.arithmetic import Parsed, added, multiplied
from derive.claims.context import Context
from derive.claims.latex import plain
from derive.claims.names import Names
from derive.claims.objects import read_object
from derive.claims.open_sums import Scope
from derive.claims.parser import Parser
from derive.claims.scanner import JOINER
from derive.claims.spelling import squashed
from derive.claims.statistics import Statistics
from derive.symbolic.walk import nodes

MAX_LENGTH = 100_000


@dataclass(frozen=True)
class Claim:
    """`value` is what the claim says that the entry is. It has a value only where all that `cancelled` has one.

    `sides` are as they were read, in the user's own names. The left is None where it is the entry itself.
    """

    value: Expr
    cancelled: tuple[Expr, ...]
    sides: tuple[Expr | None, Expr]
    needs: tuple[Expr, ...]


class Reader:
    def __init__(
        self, names: Names, where: object, entry_names: Sequence[str], statistics: Statistics | None = None
    ) -> None:
        """Any of the `entry_names` may be one side of an equation. The first is printed, and may be part of one."""
        self.context = Context(names, Abbreviations(where, names), read, statistics)
        self._entry_names = entry_names
        entry = Dummy(entry_names[0])
        self._entry = self._left = Parsed(entry, entry)
        words = [entry_names[0], *(name for name in entry_names if name == "x" and not names.meanings(name))]
        self._scope_with_entry = {**names.free_indices, **dict.fromkeys(map(squashed, words), self._entry)}

    def read(self, claim: object, origin: str = "") -> Claim:
        left, right = self._sides(claim, origin)
        value = self._solved(left.value, right.value, origin)
        require_squared(value, origin)
        taken = self.context.taken_for_granted()
        cancelled = tuple(part for part in guards.cancelled(taken, value) if not part.has(self._entry.value))
        needs = guards.needs(taken) if self.context.names.tables.omits else ()
        return Claim(value, cancelled, (None if left == self._entry else left.shown, right.shown), tuple(needs))

    def _sides(self, claim: object, origin: str) -> tuple[Parsed, Parsed]:
        """The side that holds the entry, and the other. Text that opens with `=` goes on from the step before."""
        scope = self.context.names.free_indices
        sides: Sequence[object] = claim.args if isinstance(claim, Eq) else [claim]
        if isinstance(claim, str):
            # The printed left side may hold any character that a factor's name or a level's does.
            if printed := re.match(rf"\s*{re.escape(self._entry_names[0])}\s*==?", claim):
                self._left = self._entry
            kept = printed.end() if printed else 0
            claim = claim[:kept] + translated(claim[kept:], origin)
            sides = Parser(claim, self.context, scope, origin).sides(kept)
            if len(sides) == 2 and (printed or not claim[slice(*sides[0])].strip()):
                return self._left, self._side(claim, sides[1], scope, origin)
        *before, last = sides
        self._left = self._side(claim, before[0], self._scope_with_entry, origin) if before else self._entry
        if self._left.value.has(self._entry.value):
            return self._left, self._side(claim, last, scope, origin)
        other, self._left = self._left, self._side(claim, last, self._scope_with_entry, origin)
        return self._left, other

    def _side(self, claim: object, side: object, scope: Scope, origin: str) -> Parsed:
        """`side` is a span of a text, and otherwise the object itself."""
        if not (isinstance(claim, str) and isinstance(side, tuple)):
            return read_object(side, self.context, scope, origin)
        if scope is self._scope_with_entry and squashed(claim[slice(*side)].replace(JOINER, "")) in map(
            squashed, self._entry_names
        ):
            return self._entry
        return Parser(claim, self.context, scope, origin).part(*side)

    def _solved(self, left: Expr, right: Expr, origin: str) -> Expr:
        entry = self._entry.value
        while left != entry:
            known, rest = left.as_independent(entry, as_Add=left.is_Add)
            if not left.has(entry) or rest == left:
                name = self._entry_names[0]
                raise InputError(
                    f"{origin}One side of `=` must hold {name} once, as in 2 {name} - 1. Or give only its value."
                )
            if left.is_Add:
                right = added([right, -known])
            else:
                reciprocal = self.context.raised(Parsed(known, known), Parsed(S.NegativeOne, S.NegativeOne))
                right = multiplied([right, reciprocal.value])
            left = rest
        return right


def require_squared(value: Expr, origin: str) -> None:
    if not all(part.exp.is_Integer for part in nodes(value) if part.is_Pow):
        raise InputError(f"{origin}A standard deviation must be squared: write σ²_A, sigma2_A or sigma_A^2.")


def read(meaning: object, context: Context, scope: Scope, origin: str) -> Parsed:
    if isinstance(meaning, str):
        meaning = translated(meaning, origin)
        return Parser(meaning, context, scope, origin).part(0, len(meaning))
    return read_object(meaning, context, scope, origin)


def translated(text: str, origin: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{origin}The text has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            f"Shorten it with sum(…) or {option('where')}."
        )
    try:
        return plain(text)
    except InputError as error:
        raise InputError(f"{origin}{error}") from None
