"""Formulas as one straight-line program, in which each shared part is worked out once.

A step names its operands by their places in the program, so nothing that a user wrote can become an identifier.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from derive.base.errors import InputError
from derive.codegen.centring import centre_cell
from derive.evaluate.arguments import Argument, Slots, free_index, slots, table_argument
from derive.evaluate.counts import CountEquations, Position, reading
from derive.model.design import Design
from derive.model.entries import Entries
from derive.symbolic.walk import Memo, fold, outer_sum, unbound

TOP = -1
ONE = Fraction(1)
# A tie is a difference of whole counts, so anything smaller than this is rounding.
TIE_TOLERANCE = 0.001


class Step(NamedTuple):
    """One operation.

    | op | operands | detail |
    | --- | --- | --- |
    | number | | a Fraction, or None for NaN |
    | read | | an Argument and a position in it, from 0 |
    | cell | indices, from 1 | an Argument |
    | linear | terms | their weights |
    | product | factors | |
    | reciprocal | a value | |
    | power | a base | a positive exponent |
    | equal | two indices, for 1 where they are equal and otherwise 0 | |
    | index | its first and last value | its own place, which keeps two loops apart |
    | sum | an index, and the term to add for each of its values | |
    | trace | a row index, a column index, and the entries there of P and Q, for tr(P⁻¹Q) | |
    """

    op: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Output(NamedTuple):
    """An entry's key and its step. A key such as (1, j) has a value for each value of the step `running`."""

    key: Any
    step: int
    running: int | None = None


@dataclass(frozen=True)
class Program:
    """`scopes[s]` is the innermost index that step s depends on, or TOP, and `parents` holds each index's own.

    The `ties` are zero at counts that fit the design. Where there is a `centre`, that cell's mean is first taken
    from all the means: the results do not depend on it, and means such as 1e9 plus noise keep their digits.
    """

    steps: tuple[Step, ...]
    scopes: tuple[int, ...]
    parents: Mapping[int, int]
    outputs: tuple[Output, ...]
    ties: tuple[int, ...]
    centre: Position | None

    @property
    def arguments(self) -> tuple[Argument, ...]:
        """Those that the steps read."""
        read = (s.detail[0] if s.op == "read" else s.detail for s in self.steps if s.op in ("read", "cell"))
        return tuple(dict.fromkeys(read))

    def depth(self, scope: int) -> int:
        """How many loops are open in this scope."""
        return _depth(self.parents, scope)


def compile_program(formulas: Entries) -> Program:
    """The program that gives every entry from a table of counts, and whichever other arguments they need."""
    design = formulas.design
    builder = _Builder(design, slots(formulas))
    outputs = []
    for key, entry in formulas.items():
        symbol = free_index(key)
        indices = {} if symbol is None else {symbol: builder.index(sympy.S.One, design.M, {})}
        outputs.append(Output(key, builder.step(sympy.sympify(entry, strict=True), indices), indices.get(symbol)))
    ties = [builder.step(tie, {}) for tie in builder.ties] if builder.reads("counts") else []
    return builder.program(outputs, ties, centre_cell(formulas) if builder.reads("means") else None)


def compile_ties(design: Design) -> Program:
    """The program whose outputs are a design's ties."""
    builder = _Builder(design, {})
    return builder.program([Output(None, builder.step(tie, {})) for tie in builder.ties], [], None)


class _Scaled(NamedTuple):
    """A weight on a step, or a bare number. Weights wait, so that they can join the sum that they stand in."""

    weight: Fraction
    step: int | None = None


Indices = Mapping[sympy.Symbol | None, int]


class _Builder:
    def __init__(self, design: Any, known: Slots) -> None:
        found = reading(design) if isinstance(design, Design) else CountEquations({}, {}, ())
        counts = table_argument("counts", design)
        self.slots = known | {symbol: (counts, cell) for symbol, cell in found.cells.items()}
        self.solved, self.ties = found.solved, found.ties
        self.steps: list[Step] = []
        self.scopes: list[int] = []
        self.parents: dict[int, int] = {}
        self._places: dict[Step, int] = {}
        self._memo: Memo = {}
        self._reductions: dict[Hashable, int] = {}
        self._arguments: set[str] = set()

    def program(self, outputs: list[Output], ties: list[int], centre: Position | None) -> Program:
        return Program(tuple(self.steps), tuple(self.scopes), self.parents, tuple(outputs), tuple(ties), centre)

    def reads(self, name: str) -> bool:
        return name in self._arguments

    def step(self, expression: sympy.Expr, indices: Indices) -> int:
        return self._place(self._scaled(expression, indices))

    def index(self, first: sympy.Expr, last: sympy.Expr, indices: Indices) -> int:
        """Open a loop inside the innermost of the `indices`."""
        limits = self.step(first, indices), self.step(last, indices)
        place = len(self.steps)
        self.parents[place] = self._innermost(indices.values())
        return self._add(Step("index", limits, place), place)

    def _innermost(self, steps: Iterable[int]) -> int:
        if not self.parents:
            return TOP
        return max((self.scopes[step] for step in steps), key=lambda scope: _depth(self.parents, scope), default=TOP)

    def _add(self, step: Step, scope: int | None = None) -> int:
        place = self._places.setdefault(step, len(self.steps))
        if place == len(self.steps):
            self.steps.append(step)
            self.scopes.append(self._innermost(step.operands) if scope is None else scope)
        return place

    def _place(self, value: _Scaled) -> int:
        if value.step is None:
            return self._add(Step("number", (), value.weight))
        return value.step if value.weight == 1 else self._add(Step("linear", (value.step,), (value.weight,)))

    def _scaled(self, expression: sympy.Expr, indices: Indices) -> _Scaled:
        return fold(expression, lambda node, parts: self._node(node, parts, indices), {} if indices else self._memo)

    def _node(self, node: sympy.Expr, parts: list[_Scaled], indices: Indices) -> _Scaled:
        if node.is_Rational:
            return _Scaled(Fraction(node.p, node.q))
        if (node.is_Float or node.is_NumberSymbol) and node.is_finite:
            return _Scaled(Fraction(float(node)))
        if node.is_Mul:
            factors = sorted(part.step for part in parts if part.step is not None)
            weight = ONE
            for part in parts:
                weight = weight if part.weight is ONE else weight * part.weight
            if len(factors) > 1:
                return _Scaled(weight, self._add(Step("product", tuple(factors))))
            return _Scaled(weight, *factors)
        if node.is_Symbol and node in self.solved:
            return self._scaled(self.solved[node], {})
        return _Scaled(ONE, self._operation(node, parts, indices))

    def _operation(self, node: sympy.Expr, parts: list[_Scaled], indices: Indices) -> int:
        if node.is_Add:
            terms = sorted((part for part in parts if part.step is not None), key=lambda term: term.step or 0)
            for number in (part.weight for part in parts if part.step is None):
                terms.append(_Scaled(ONE if number > 0 else -ONE, self._place(_Scaled(abs(number)))))
            weights, steps = zip(*terms, strict=True)
            return self._add(Step("linear", steps, weights))
        if node.is_Pow and parts[1].step is None:
            base, exponent = self._place(parts[0]), parts[1].weight
            if exponent < 0:
                base = self._add(Step("reciprocal", (base,)))
            return base if abs(exponent) == 1 else self._add(Step("power", (base,), abs(exponent)))
        if isinstance(node, sympy.Indexed) and node.base in self.slots:
            argument = self._read(node.base)[0]
            if all(part.step is None for part in parts):
                return self._add(Step("read", (), (argument, tuple(int(part.weight) - 1 for part in parts))))
            return self._add(Step("cell", tuple(map(self._place, parts)), argument))
        if isinstance(node, sympy.KroneckerDelta):
            return self._add(Step("equal", tuple(map(self._place, parts))))
        if isinstance(node, sympy.Symbol):
            return indices[node] if node in indices else self._add(Step("read", (), self._read(node)))
        if isinstance(node, sympy.Sum | sympy.Trace):
            return self._reduction(node, indices)
        if node is sympy.nan or (node.is_Atom and node.is_infinite):
            return self._add(Step("number"))
        raise InputError(
            f"These formulas hold {type(node).__name__}(…), and only sums, products and numerical powers can be "
            "compiled. Use `.at` for their values."
        )

    def _read(self, symbol: sympy.Symbol) -> tuple[Argument, Position]:
        # A symbol that the design does not know is the user's own, and is given by its name.
        slot = self.slots.get(symbol) or (Argument(symbol.name), ())
        self._arguments.add(slot[0].name)
        return slot

    def _reduction(self, node: sympy.Expr, indices: Indices) -> int:
        # Leaving out the indices that it does not use lifts a sum out of their loops.
        free = unbound(node)
        used = {symbol: step for symbol, step in indices.items() if symbol in free}
        key = node, *used.items()
        if key not in self._reductions:
            step = self._sum(node, used) if isinstance(node, sympy.Sum) else self._trace(node, used)
            self._reductions[key] = self._add(step, self._innermost(used.values()))
        return self._reductions[key]

    def _sum(self, node: sympy.Expr, indices: Indices) -> Step:
        body, symbol, first, last = outer_sum(node)
        index = self.index(first, last, indices)
        return Step("sum", (index, self.step(body, {**indices, symbol: index})))

    def _trace(self, node: sympy.Expr, indices: Indices) -> Step:
        inverse, right = sorted(node.arg.args, key=lambda factor: not isinstance(factor, sympy.Inverse))
        limits = sympy.S.Zero, right.rows - 1
        row = self.index(*limits, indices)
        column = self.index(*limits, {**indices, None: row})
        entries = (
            self.step(matrix.lamda.expr, {**indices, **dict(zip(matrix.lamda.variables, (row, column), strict=True))})
            for matrix in (inverse.arg, right)
        )
        return Step("trace", (row, column, *entries))


def _depth(parents: Mapping[int, int], scope: int) -> int:
    return 0 if scope == TOP else 1 + _depth(parents, parents[scope])
