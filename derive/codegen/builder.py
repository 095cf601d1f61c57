"""Turn formulas into a program.

A sum that depends on outer indices is worked out once, as a table over just those. So each marginal total is formed
once, and no sum is repeated inside loops that it does not depend on.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction

import sympy
from sympy import Expr, Symbol

from derive.base.errors import InputError
from derive.codegen.centring import can_centre, occupied_cell
from derive.codegen.padding import Padding, Place, Requirement, Where, needs_counts
from derive.codegen.program import TOP, Output, Program, Step
from derive.codegen.steps import ONE, MatrixTable, Scaled, Steps
from derive.evaluate.arguments import Argument, Slots, axes_of, free_index, slots, table_argument
from derive.evaluate.counts import Position, reading
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.symbolic.evaluation import Range
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
from derive.symbolic.walk import Memo, all_parts, fold, nodes, unbound

# A tie is a difference of whole counts, so anything smaller than this is rounding.
_TIE_TOLERANCE = sympy.Rational(1, 1000)

Indices = Mapping[Symbol, int]


def compile_program(formulas: Entries, from_counts: bool = False) -> Program:
    """The program that gives every entry. It is `from_counts` if that is asked for, or if the formulas need them."""
    entries = {key: sympy.sympify(entry, strict=True) for key, entry in formulas.items()}
    return (_on_design if isinstance(formulas.design, Design) else _on_family)(formulas, entries, from_counts)


def _on_design(formulas: Entries, entries: Mapping[Hashable, Expr], from_counts: bool) -> Program:
    design = formulas.design
    found, counts = reading(design), table_argument("counts", design)
    builder = _Builder(slots(formulas) | {symbol: (counts, cell) for symbol, cell in found.cells.items()}, found.solved)
    outputs = [builder.output(key, entry) for key, entry in entries.items()]
    if from_counts := from_counts or "counts" in builder.read:
        ties = (sympy.Lt(tie**2, _TIE_TOLERANCE**2, evaluate=False) for tie in found.ties)
        builder.require((tie, "the counts keep the design's relations") for tie in ties)
    is_centred = "means" in builder.read and can_centre(formulas)
    return builder.program(outputs, from_counts, {}, occupied_cell(design) if is_centred else None)


def _on_family(formulas: Entries, entries: Mapping[Hashable, Expr], from_counts: bool) -> Program:
    family, known = formulas.design, slots(formulas)
    bases = {node.base for node in nodes(*entries.values()) if isinstance(node, sympy.Indexed)} & known.keys()
    from_counts = from_counts or any(needs_counts(family, known[base][0]) for base in bases)
    is_centred = family.mean in bases and can_centre(formulas)
    if not from_counts:
        builder = _Builder(known, {}, family)
        outputs = [builder.output(key, entry) for key, entry in entries.items()]
        return builder.program(outputs, False, {}, occupied_cell(family) if is_centred else None)
    padding = Padding(family, known, is_centred)
    builder = _Builder(known | padding.slots, padding.sizes, family, padding)
    builder.require(padding.requirements())
    outputs = [builder.output(key, entry) for key, entry in entries.items()]
    builder.require(padding.packed(range(len(family.factors)) if family.has_classes else sorted(builder.numbered)))
    return builder.program(outputs, True, {size.name: builder.step(size, {}) for size in padding.sizes}, None)


class _Builder:
    """`read` names the arguments so far. `numbered` are the axes on which a level's place in the table matters."""

    def __init__(
        self, known: Slots, solved: Mapping[Symbol, Expr], family: Family | None = None, padding: Padding | None = None
    ) -> None:
        self._slots, self._solved, self._family, self._padding = known, solved, family, padding
        self._steps = Steps()
        self._requirements: dict[int, str] = {}
        self._memos: dict[Hashable, Memo] = {}
        self._sums: dict[Hashable, Scaled] = {}
        self._unbound: Memo = {}
        self._dividing: Memo = {}
        self.read: set[str] = set()
        self.numbered: set[int] = set()
        # A table's indices are in the order of their limits' steps, which is thus that of the factors.
        self._lengths = [
            self.step(size, {}) for size in (padding.lengths if padding else family.letters if family else ())
        ]

    def program(
        self, outputs: list[Output], from_counts: bool, sizes: dict[str, int], centre: Position | None
    ) -> Program:
        steps, requirements = self._steps, dict(sorted(self._requirements.items()))
        return Program(
            tuple(steps.steps), tuple(steps.scopes), tuple(outputs), requirements, from_counts, sizes, centre
        )

    def output(self, key: Hashable, entry: Expr) -> Output:
        symbol = free_index(key)
        if symbol is None or self._family is None:
            return Output(key, self.step(entry, {}))
        index, _ = self._open((symbol, sympy.S.One, self._family.M), {})
        return Output(key, self.step(entry, {symbol: index}), index)

    def require(self, requirements: Iterable[Requirement]) -> None:
        for relation, text in requirements:
            if relation.lhs != 0:
                self._requirements.setdefault(self.step(relation, {}), text)

    def step(self, expression: Expr, indices: Indices) -> int:
        return self._steps.place(self._scaled(expression, indices))

    def _scaled(self, expression: Expr, indices: Indices) -> Scaled:
        memo = self._memos.setdefault(tuple(indices.items()), {})
        return fold(expression, lambda node, parts: self._node(node, parts, indices), memo)

    def _node(self, node: Expr, parts: list[Scaled], indices: Indices) -> Scaled:
        steps = self._steps
        if node.is_Rational:
            return Scaled(Fraction(node.p, node.q))
        if (node.is_Float or node.is_NumberSymbol) and node.is_finite:
            return Scaled(Fraction(float(node)))
        is_subscripted = isinstance(node, sympy.Indexed) or (
            isinstance(node, sympy.KroneckerDelta) and all(part in indices for part in node.args)
        )
        if indices and not is_subscripted:
            self._use_as_numbers(parts)
        if node.is_Mul:
            return steps.product(parts)
        if isinstance(node, Symbol):
            if node in indices:
                return Scaled(ONE, indices[node])
            if node in self._solved:
                return self._scaled(self._solved[node], {})
            return Scaled(ONE, steps.add(Step("read", (), self._slot(node))))
        if isinstance(node, sympy.Indexed) and node.base in self._slots:
            meaning = self._padding and self._padding.meaning(node)
            return Scaled(ONE, self._cell(node, parts)) if meaning is None else self._scaled(meaning, indices)
        if isinstance(node, sympy.Sum):
            return self._sum(node.function, tuple(node.limits), indices)
        if isinstance(node, MatrixTrace) and not unbound(node, self._unbound) & indices.keys():
            return steps.trace([self._matrix(factor) for factor in node.args])
        if isinstance(node, Where):
            return steps.where(steps.place(parts[0]), parts[1])
        return Scaled(ONE, self._operation(node, parts))

    def _operation(self, node: Expr, parts: list[Scaled]) -> int:
        steps = self._steps
        if node.is_Add:
            return steps.linear(parts)
        if node.is_Pow and parts[1].step is None:
            base, exponent = steps.place(parts[0]), parts[1].weight
            if exponent < 0:
                base = steps.add(Step("reciprocal", (base,)))
            return base if abs(exponent) == 1 else steps.add(Step("power", (base,), abs(exponent)))
        if isinstance(node, Reciprocal):
            count = steps.place(parts[0])
            return steps.add(Step("where", (count, steps.add(Step("reciprocal", (count,))))))
        if isinstance(node, Occupied):
            return self._compared(steps.place(parts[0]), "!=", self.step(sympy.S.Zero, {}))
        if isinstance(node, sympy.KroneckerDelta | sympy.Rel):
            return self._compared(steps.place(parts[0]), getattr(node, "rel_op", "=="), steps.place(parts[1]))
        if node is sympy.nan or (node.is_Atom and node.is_infinite):
            return steps.add(Step("number"))
        raise InputError(
            f"These formulas hold {type(node).__name__}(…), and only sums, products and numerical powers can be "
            "compiled. Use `.at` for their values."
        )

    def _use_as_numbers(self, values: Iterable[Scaled]) -> None:
        for op, limits, _ in (self._steps.steps[value.step] for value in values if value.step is not None):
            if op == "index":
                self.numbered |= {axis for axis, length in enumerate(self._lengths) if length == limits[1]}

    def _compared(self, left: int, relation: str, right: int) -> int:
        return self._steps.add(Step("compare", (left, right), relation))

    def _slot(self, symbol: Expr) -> tuple[Argument, Position]:
        # A symbol that the design does not know is the user's own, and is given by its name.
        slot = self._slots.get(symbol) or (Argument(symbol.name), ())
        self.read.add(slot[0].name)
        return slot

    def _cell(self, node: sympy.Indexed, parts: list[Scaled]) -> int:
        steps, argument = self._steps, self._slot(node.base)[0]
        if self._family is None or len(parts) != argument.axes or any(p.step is None and p.weight < 1 for p in parts):
            raise InputError(f"{node} is no entry of the {argument}, which have {argument.axes} subscripts, from 1.")
        subscripts = tuple(map(steps.place, parts))
        for axis, subscript in zip(axes_of(self._family, argument), subscripts, strict=True):
            op, limits, value = steps.steps[subscript]
            last = limits[1] if op == "index" else subscript
            if last != self._lengths[axis]:
                self.numbered.add(axis)
                if steps.scopes[last] == TOP and (op, value) != ("number", 1):
                    text = f"{self._family.factors[axis]} has every level that they name"
                    # With the padding last, a factor's levels end before its axis does.
                    is_counted = self._family.letters[axis] in self._solved
                    most = self.step(self._family.letters[axis], {}) if is_counted else self._lengths[axis]
                    self._requirements.setdefault(self._compared(last, "<=", most), text)
        if all(part.step is None for part in parts):
            return steps.add(Step("read", (), (argument, tuple(int(part.weight) - 1 for part in parts))))
        return steps.add(Step("cell", subscripts, argument))

    def _open(self, run: Range, indices: Indices) -> tuple[int, Place | None]:
        """A loop inside the innermost of the `indices`. One over levels takes in their padding, and has their class."""
        place = self._padding.levels(*run) if self._padding else None
        last = self._lengths[list(place)[-1]] if place else self.step(run[2], indices)
        limits = self.step(run[1], indices), last
        self._use_as_numbers(Scaled(ONE, limit) for limit in limits)
        (index,) = self._steps.loops([limits], self._steps.innermost(indices.values()))
        return index, place

    def _free(self, term: Expr, ranges: Sequence[Range]) -> frozenset[Symbol]:
        free = unbound(term, self._unbound)
        for index, *limits in ranges:
            free = (free - {index}).union(*(unbound(limit, self._unbound) for limit in limits))
        return free

    def _sum(self, term: Expr, ranges: tuple[Range, ...], indices: Indices) -> Scaled:
        """The ranges are innermost first."""
        if not ranges:
            value = self._scaled(term, indices)
            self._use_as_numbers([value])
            return value
        steps, free = self._steps, self._free(term, ranges)
        used = {symbol: index for symbol, index in indices.items() if symbol in free}
        if not used or not all(map(steps.can_tabulate, used.values())):
            return self._loop(term, ranges, used)
        outer = sorted(used.values(), key=lambda index: (steps.steps[index].operands, steps.depth(index)))
        own = steps.loops(steps.steps[index].operands for index in outer)
        weight, entry = self._loop(term, ranges, {symbol: own[outer.index(index)] for symbol, index in used.items()})
        return Scaled(weight, steps.element(steps.table(own, steps.place(Scaled(ONE, entry))), outer).step)

    def _loop(self, term: Expr, ranges: tuple[Range, ...], indices: Indices) -> Scaled:
        key = term, ranges, *indices.items()
        if key not in self._sums:
            index, place = self._open(ranges[-1], indices)
            inner = {**indices, ranges[-1][0]: index}
            body = self._on_levels(term, ranges[:-1], inner, place) if place else self._sum(term, ranges[:-1], inner)
            self._sums[key] = self._steps.sum(index, body)
        return self._sums[key]

    def _on_levels(self, term: Expr, ranges: tuple[Range, ...], indices: Indices, place: Place) -> Scaled:
        """A sum's term, made zero in the padding. It stays a product, so that it can be contracted factor by factor."""
        assert self._padding
        steps, index = self._steps, list(place.values())[-1]
        count = self.step(self._padding.count(place), indices)
        is_plain = not {run[0] for run in ranges} & set(place.values())
        factors, is_zero = [], False
        for factor in [term] if ranges else sympy.Mul.make_args(term):
            value = self._sum(factor, ranges, indices)
            if index in self._free(factor, ranges):
                divides = fold(factor, _divides, self._dividing, all_parts)
                value = steps.where(count, value) if divides else value
                is_zero = is_zero or divides or (is_plain and self._padding.vanishes(factor, place))
            factors.append(value)
        occupied = [] if is_zero else [self._scaled(Occupied(self._padding.count(place)), indices)]
        return steps.product([*factors, *occupied])

    def _matrix(self, matrix: LevelMatrix | GeneralisedInverse) -> MatrixTable:
        """Its rows and columns in the padding are zero."""
        steps = self._steps
        if isinstance(matrix, GeneralisedInverse):
            reduced = self._matrix(matrix.matrix)
            return reduced._replace(table=steps.add(Step("inverse", (reduced.table,))))
        indices: dict[Symbol, int] = {}
        counts = []
        for run in (*matrix.rows, *matrix.columns):
            indices[run[0]], place = self._open(tuple(run), indices)
            if self._padding and place:
                counts.append(self.step(self._padding.count(place), indices))
            elif run[2] in self._solved:
                # This size may differ within a batch.
                counts.append(self._compared(indices[run[0]], "<=", self.step(run[2], {})))
        entry = self._scaled(matrix.entry, indices)
        for count in counts:
            entry = steps.where(count, entry)
        limits = [steps.steps[index].operands for index in indices.values()]
        table = steps.table(list(indices.values()), steps.place(entry))
        return MatrixTable(table, limits[: len(matrix.rows)], limits[len(matrix.rows) :])


def _divides(node: Expr, parts: list[bool]) -> bool:
    return any(parts) or bool(node.is_Pow and not (node.exp.is_Integer and node.exp > 0))
