"""Formulas as a NumPy function of a batch of designs."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.lookup import Lookup, Spelling
from derive.codegen.builder import compile_program
from derive.codegen.program import Program
from derive.evaluate.arguments import (
    SSW,
    Argument,
    given_arguments,
    key_at,
    length_names,
    table_argument,
    unknown_keyword,
)
from derive.evaluate.values import require_agreement, unmet
from derive.model.counts import padded
from derive.model.design import Design
from derive.model.entries import Entries
from numeric.compiled.call_arrays import Array, Inputs, batch_shape, numbers, refuse_first
from numeric.compiled.checks import DesignCheck, FamilyCheck
from numeric.compiled.kernel import Kernel, Misfit

MAX_RESULT_VALUES = 10**9
# A block is long enough to pay for the Python around each step, and otherwise small enough to stay in the cache.
_BLOCK_DESIGNS = 4096
_CACHED_VALUES, _BLOCK_VALUES = 2**20, 2**24


def lambdify(formulas: Entries) -> "Compiled":
    """Compile formulas to `f(counts, *, sigma2=, means=, ms=, effects=, ssw=, cell_ss=)`, giving a dict of arrays.

    `counts` and `means` have the design's shape, after any leading axes, which are a batch. The other values are
    broadcast against the batch. Only what the formulas hold need be given. In place of `counts`, a design's symbols
    may be given by name, as in `n=`. For a family, the sizes come from the tables, or from `a=`, `M=` and their like.
    In an unbalanced family's tables a class with no observations is no level, so a batch may hold designs of any sizes.
    """
    if not isinstance(formulas, Entries):
        raise InputError(
            f"lambdify takes Formulas, such as t, t.k or t.variance for a table t, not a {type(formulas).__name__}. "
            "Compile them whole, and look the entry up in the result."
        )
    return Compiled(formulas)


class Arrays(dict[Any, Any]):
    """A dict that finds its keys as the formulas do: `B:A` is `A:B`. Unlike a LookupDict, it may be changed."""

    def __init__(self, arrays: dict[Any, Any], spelling: Spelling) -> None:
        super().__init__(arrays)
        self._spelling = spelling

    def __missing__(self, key: Any) -> Any:
        return Lookup(dict(self), self._spelling)[key]

    def __contains__(self, key: object) -> bool:
        return key in Lookup(dict(self), self._spelling)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class Compiled:
    """Call it with counts of shape (..., a, b), and with `sigma2=`, `means=`, `ms=`, `effects=` or `ssw=` as needed."""

    def __init__(self, formulas: Entries) -> None:
        design = formulas.design
        self._formulas = formulas
        self._check = DesignCheck(design) if isinstance(design, Design) else FamilyCheck(design)
        self._counts = table_argument("counts", design)
        self._least = _Run(compile_program(formulas), design, self._check)
        # The lengths of a padded table are no arguments.
        lengths = [] if isinstance(design, Design) else set(length_names(design)) - set(self._check.names)
        self._needs = [argument for argument in self._least.program.arguments if argument not in map(Argument, lengths)]

    def __repr__(self) -> str:
        takes = listing(dict.fromkeys(argument.name for argument in self._needs))
        return f"<compiled {self._formulas.title}, from {takes}>"

    @cached_property
    def _from_counts(self) -> "_Run":
        """Counts are checked, and give the sizes, even where the formulas could do without them."""
        if self._least.program.from_counts:
            return self._least
        return _Run(compile_program(self._formulas, from_counts=True), self._formulas.design, self._check)

    def __call__(self, counts: Any = None, **values: Any) -> Arrays:
        with np.errstate(all="ignore"):
            inputs = self._inputs({"counts": counts, **values})
            run = self._from_counts if self._counts in inputs else self._least
            missing = [argument for argument in run.program.arguments if argument not in inputs]
            if missing:
                if self._counts in missing:
                    missing = [a for a in missing if a in self._needs and a.name not in self._check.names]
                raise InputError(f"These formulas need {listing(missing)}, which the call must give by name.")
            return Arrays(run(inputs), self._formulas.spelling)

    def _inputs(self, keywords: dict[str, Any]) -> Inputs:
        given = given_arguments(self._formulas, keywords)
        named = [*self._check.names, *(argument.name for argument in self._needs if not argument.axes)]
        for argument, value in given.items():
            if argument == Argument(argument.name) and argument != SSW and argument.name not in named:
                raise unknown_keyword(argument.name, named)
            if argument.axes and any(getattr(self._formulas.design, "parents", ())):
                given[argument] = padded(value, 0 if argument == self._counts else np.nan)
        return self._check.whole({argument: numbers(argument, value) for argument, value in given.items()})


class _Run:
    """One program, run on a batch a block at a time."""

    def __init__(self, program: Program, design: Any, check: Any) -> None:
        self.program, self._design, self._check = program, design, check
        self._counts, self._means = table_argument("counts", design), table_argument("means", design)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.program, self._design)

    @cached_property
    def _wide_kernel(self) -> Kernel:
        return Kernel(self.program, self._design, np.longdouble)

    def __call__(self, inputs: Inputs) -> dict[Any, Any]:
        program, batch = self.program, batch_shape(inputs)
        results = self._allocate(inputs, batch)
        for place, block in self._blocks(inputs, batch):
            origin = [cut.start or 0 for cut in place]
            try:
                found = self._run(self._check.block(block, origin), len(batch))
            except Misfit as misfit:
                fits, demand = misfit.args
                if self._counts not in block:
                    raise unmet(demand) from None
                refuse_first(block[self._counts], fits, self._design, origin, demand)
            named = {size: block[Argument(size)] for size in program.sizes if Argument(size) in block}
            require_agreement(named, {size: np.rint(found[program.sizes[size]]).astype(int) for size in named})
            for output, result in zip(program.outputs, results, strict=True):
                last = None if output.running is None else found[program.steps[output.running].operands[1]]
                _store(result, place, found[output.step], last)
        arrays = {}
        for output, result in zip(program.outputs, results, strict=True):
            if output.running is None:
                arrays[output.key] = result[()]
            else:
                arrays |= {key_at(output.key, place): entry for place, entry in enumerate(result, 1)}
        return arrays

    def _allocate(self, inputs: Inputs, batch: tuple[int, ...]) -> list[Array]:
        outputs = self.program.outputs
        most_empty = self._check.most_empty(inputs) if any(output.running is not None for output in outputs) else 0
        shapes = [batch if output.running is None else (most_empty, *batch) for output in outputs]
        size = sum(map(math.prod, shapes))
        if size > MAX_RESULT_VALUES:
            raise InputError(
                f"A batch of shape {batch} would give {size:,} values, and the limit is {MAX_RESULT_VALUES:,}. "
                "Call the function on a part of the batch at a time."
            )
        return [np.empty(shape) for shape in shapes]

    def _blocks(self, inputs: Inputs, batch: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], Inputs]]:
        """Cut along the tables' batch only, so that a grid of components does not repeat the work on the counts."""
        aligned = {a: v.reshape((1,) * (len(batch) + a.axes - v.ndim) + v.shape) for a, v in inputs.items()}
        tables = {argument: array for argument, array in aligned.items() if argument.axes}
        lengths = batch_shape(tables) or (1,) * len(batch)
        shapes = [array.shape[len(batch) :] for array in tables.values()]
        cells = max(map(math.prod, shapes), default=1)
        held = self._kernel.values_held(max((max(shape) for shape in shapes), default=1))
        each = 4 * cells + held
        room = max(1, _CACHED_VALUES // each, min(_BLOCK_DESIGNS, _BLOCK_VALUES // each))
        cuts = []
        for length in reversed(lengths):
            cuts.append([slice(None)] if length == 1 else [slice(at, at + room) for at in range(0, length, room)])
            room = max(1, room // max(length, 1))
        for place in product(*reversed(cuts)) if math.prod(batch) else ():
            yield place, {argument: _cut(array, place) for argument, array in aligned.items()}

    def _run(self, block: Inputs, axes: int) -> dict[int, Any]:
        if self.program.centre is not None:
            means = block[self._means]
            centre: Any = (..., *(slice(at, at + 1) for at in self.program.centre))
            block[self._means] = means - means[centre]
        troubles: set[str] = set()
        with np.errstate(all="call", call=lambda trouble, _: troubles.add(trouble)):
            found = self._kernel(block, axes)
        if troubles & {"overflow", "underflow"}:
            # Determinants of large counts overflow long before their ratios do.
            wide = {argument: array.astype(np.longdouble) for argument, array in block.items()}
            found = self._wide_kernel(wide, axes)
        if "divide by zero" in troubles:
            return {place: np.where(np.isinf(value), np.nan, value) for place, value in found.items()}
        return found


def _store(result: Array, place: tuple[slice, ...], value: Any, last: Any) -> None:
    """`last` is M, for an entry that stands for M cells."""
    if last is not None:
        # Where M differs within the batch, a cell that is not empty in a table has no missing value there.
        cells = np.arange(1, len(result) + 1).reshape(-1, *[1] * len(place))
        spread = np.broadcast_to(value, np.broadcast_shapes(np.shape(value), cells[:1].shape))
        value = np.where(cells <= last, spread[np.minimum(cells.ravel(), len(spread)) - 1], np.nan)
    target: Any = (..., *place)
    result[target] = value


def _cut(array: Array, place: tuple[slice, ...]) -> Array:
    cuts: Any = tuple(cut if length > 1 else slice(None) for cut, length in zip(place, array.shape, strict=False))
    return array[cuts]
