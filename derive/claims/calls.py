"""What a claim may apply to an argument: E, Var and Cov, R(·|·), a trace, and the left sides that tables print."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial

from sympy import Dummy, Expr, Indexed, KroneckerDelta, S, Symbol

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed
from derive.claims.context import Meaning, Reference
from derive.claims.moments import Cov, E, Var
from derive.claims.scanner import CLOSING, JOINER, Span
from derive.claims.spelling import WORD, spelled, two_readings
from derive.claims.statistics import Statistics
from derive.claims.summation import COMMA, SumParser
from derive.claims.tables import COUNT
from derive.claims.walk import written_out
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
from derive.symbolic.walk import unbound

_MOMENTS = {"E": E, "Var": Var, "var": Var, "V": Var, "Cov": Cov, "cov": Cov}
_INVERSE = re.compile(r"⁻¹|\^[({]?[-−]1[)}]?|⁻|⁺|\^[({]?[-−+][)}]?")
_TIMES = re.compile(r"[·⋅*×,]")
# As SymPy prints the closed forms.
_IN_SYMPY = {kind.__name__: kind for kind in (Occupied, Reciprocal, KroneckerDelta)}
_MATRIX_IN_SYMPY = re.compile(r"(GeneralisedInverse|LevelMatrix)(?=\()")
_RELATION = re.compile(r"[=≠>]|!=")
_RANGE_IN_SYMPY = re.compile(r"\((\w+), (\w+), (\w+(?:\[[\w, ]*\])?)\)")
_MOST_MATRICES = 12

Matrix = LevelMatrix | GeneralisedInverse


class CallParser(SumParser):
    @abstractmethod
    def _power(self) -> Parsed: ...

    def _call(self, start: int, end: int, plain: list[Meaning]) -> Meaning | None:
        """How the name `text[start:end]` applies to what follows it, if it does. `plain` are its other meanings."""
        name, statistics = spelled(self.text[start:end]), self.context.statistics
        gap = len(self.text[end : self.end]) - len(self.text[end : self.end].lstrip(f" {JOINER}"))
        opening = end + gap
        if self.text[opening : min(opening + 1, self.end)] not in CLOSING:
            is_open = name == "E" and not plain and statistics and gap and opening < self.end
            return Meaning(name, partial(self._moment, E, None, False)) if is_open else None
        if name in ("tr", "Trace", "trace", "MatrixTrace") and not plain:
            return Meaning(name, partial(self._applied, opening, self._trace))
        if name in _IN_SYMPY and not plain:
            return Meaning(name, partial(self._applied, opening, partial(self._function, _IN_SYMPY[name])))
        if statistics is None or not (name in _MOMENTS or name == "R" or statistics.is_function(name)):
            return None
        before, self.at = self.at, opening
        inside, self.at = self.text[slice(*self.bracket())].replace(JOINER, "").strip(), before
        is_name = bool(self.context.meanings(inside, self.scope)) if WORD.fullmatch(inside) else False
        read = statistics.applied(name, inside, is_name)
        if read and not (self.context.where.named(name) and is_name):
            return Meaning(name, partial(self._applied, opening, lambda _: read()))
        if name in _MOMENTS and (not plain or self.context.is_page):
            return Meaning(name, partial(self._applied, opening, partial(self._moment, _MOMENTS[name], plain=plain)))
        return None

    def _applied(self, opening: int, function: Callable[[Span], Parsed]) -> Parsed:
        self.at = opening
        return function(self.bracket())

    def _function(self, kind: type[Expr], span: Span) -> Parsed:
        parts = [self.part(*each) for each in self.pieces(*span, COMMA)]
        if len(parts) != 1 + (kind is KroneckerDelta):
            raise InputError(f"{kind.__name__} has the wrong number of arguments.")
        return Parsed(*(kind(*side) for side in zip(*parts, strict=True)))

    def _moment(self, kind: type[Expr], span: Span | None, plain: list[Meaning] | bool) -> Parsed:
        statistics = self.context.statistics
        assert isinstance(statistics, Statistics)
        parts = [self.part(*each) for each in self.pieces(*span, COMMA)] if span else [self._power()]
        if len(parts) != 1 + (kind is Cov):
            raise InputError("E and Var take one argument, and Cov takes two.")
        values, shown = zip(*(self.context.sized(part, is_within=True) for part in parts), strict=True)
        if isinstance(plain, list) and plain:
            if kind is Cov or statistics.is_random(written_out(values[0], self.context.names.definitions)):
                raise two_readings(f"{kind}(…)", "a moment", f"{plain[0].shown} times a bracket", "Rename yours.")
            return Parsed(*(own * other for own, other in zip(plain[0].read(), parts[0], strict=True)))
        return Parsed(E(*values) if kind is E else Cov(values[0], values[-1]), kind(*shown))

    def _indicator(self) -> Parsed | None:
        """[n_ij. > 0], [j = k] or [j ≠ k], with the parser at the bracket."""
        start = self.at
        sides = self.pieces(*self.bracket(), _RELATION)
        if len(sides) != 2:
            self.at = start
            return None
        relation, (left, right) = self.text[sides[0][1] : sides[1][0]], (self.part(*side) for side in sides)
        if relation == ">":
            if right.value != 0 or not (isinstance(left.shown, Indexed) and left.shown.base == COUNT):
                raise InputError("A condition in brackets is that a class has data, as in [n_ij > 0], or is [j = k].")
            return Parsed(*map(Occupied, left))
        equal = self.context.subscripted(Reference("δ", (left, right)))
        return equal if relation == "=" else Parsed(*(1 - side for side in equal))

    def _trace(self, span: Span) -> Parsed:
        """Of a product of matrices, each of which is printed under a table or is defined by its entries."""
        factors = self._matrices(span)
        return Parsed(*(MatrixTrace(*side) for side in zip(*factors, strict=True)))

    def _matrices(self, span: Span) -> list[tuple[Matrix, Expr | Matrix]]:
        before, factors = (self.at, self.end), list[tuple[Matrix, Expr | Matrix]]()
        self.at, self.end = span
        while self.next() and len(factors) <= _MOST_MATRICES:
            if not (kind := self.take(_MATRIX_IN_SYMPY)):
                factors += map(self._matrix, self._matrix_names())
            elif kind[0] == "LevelMatrix":
                factors.append(self._level_matrix(self.pieces(*self.bracket(), COMMA)))
            else:
                with self.context.deeper():
                    factors.append(_inverted(*self._matrices(self.bracket())[-1:]))
            if inverse := self.take(_INVERSE):
                if "1" in inverse[0] or "¹" in inverse[0]:
                    self.context.notes["An inverse was read as a generalised inverse."] = None
                factors[-1] = _inverted(factors[-1])
            self.take(_TIMES)
        self.at, self.end = before
        if not 1 <= len(factors) <= _MOST_MATRICES:
            raise InputError(f"A trace is of a product of 1 to {_MOST_MATRICES} matrices, as in tr(C⁻·F).")
        return factors

    def _level_matrix(self, arguments: list[Span]) -> tuple[Matrix, Matrix]:
        sides = [list(_RANGE_IN_SYMPY.finditer(self.text, *span)) for span in arguments[1:]]
        if len(sides) != 2 or not all(sides):
            raise InputError("A LevelMatrix has an entry, and the ranges of its rows and of its columns.")
        outer = self.scope
        with self.context.summing([limits[1] for side in sides for limits in side]) as indices:
            self.scope = {**outer, **indices}
            ranges = ([[self.part(*each.span(k)).value for k in (1, 2, 3)] for each in side] for side in sides)
            matrix = LevelMatrix(self.part(*arguments[0]).value, *ranges)
        self.scope = outer
        return matrix, matrix

    def _matrix_names(self) -> list[str]:
        word = self.take(WORD)
        names = [word[0]] if word and self._is_matrix(word[0].rstrip("'′")) else list(word[0] if word else "")
        if not names or not all(self._is_matrix(name.rstrip("'′")) for name in names):
            raise self.fault(
                *(word.span() if word else (self.at, self.at + 1)),
                "A trace is of a product of matrices, as in tr(C⁻·F). Define each by its entries, as in F_jl = ….",
            )
        return names

    def _is_matrix(self, name: str) -> bool:
        return spelled(name) in self.context.names.matrices or bool(self._orders(name))

    def _orders(self, name: str) -> list[int]:
        return [len(each.letters) for each in self.context.where.with_stem(name) if len(each.letters) in (2, 4, 6)]

    def _matrix(self, written: str) -> tuple[LevelMatrix, Expr]:
        context, name = self.context, written.rstrip("'′")
        if orders := self._orders(name):
            definition = next(each for each in context.where.with_stem(name) if len(each.letters) == orders[0])
            letters, given = definition.letters, context.ranges.get(definition, {})
            with context.summing([f"{letter}#matrix" for letter in letters]) as own:
                indices = dict(zip(letters, own.values(), strict=True))
                entry = context.subscripted(Reference(name, tuple(indices.values())))
                limits = self._limits(indices, given)
                value = context.names.tables.with_zeros(context.sized(entry).value)
            matrix = LevelMatrix(value, limits[: len(limits) // 2], limits[len(limits) // 2 :])
        else:
            matrix = written_out(context.names.matrices[spelled(name)], context.names.definitions)
        if any(isinstance(symbol, Dummy) for symbol in unbound(matrix)):
            raise InputError(f"The ranges of the rows and columns of {name} are not plain. Check its subscripts.")
        is_turned = (len(written) - len(name)) % 2
        return LevelMatrix(matrix.entry, matrix.columns, matrix.rows) if is_turned else matrix, Symbol(spelled(written))

    def _limits(
        self, indices: dict[str, Parsed], given: Mapping[str, tuple[str, str]]
    ) -> list[tuple[Expr, Expr, Expr]]:
        """An index that stands in no subscript, as in δ(j, l) alone, runs as its partner does."""
        letters, context = list(indices), self.context
        known = [name for name in letters if context.stands_in_subscript(indices[name].value)]
        partners = (name if name in known or len(letters) > 2 else (known or letters)[0] for name in letters)
        ends = (
            [context.read(end, indices).value for end in given[name]]
            if name in given
            else [S.One, context.last_level(partner, indices)]
            for name, partner in zip(letters, partners, strict=True)
        )
        return [(indices[name].value, low, high) for name, (low, high) in zip(letters, ends, strict=True)]


def _inverted(factor: tuple[Matrix, Expr | Matrix]) -> tuple[Matrix, Matrix]:
    if isinstance(factor[0], GeneralisedInverse):
        raise InputError("A generalised inverse cannot be inverted again.")
    return GeneralisedInverse(factor[0]), GeneralisedInverse(factor[1])
