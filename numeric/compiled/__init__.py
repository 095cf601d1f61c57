"""Formulas as a NumPy function of a batch of designs."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.lookup import Lookup, Spelling
from derive.codegen.program import compile_program
from derive.evaluate.arguments import (
    SSW,
    Argument,
    given_arguments,
    key_at,
    table_argument,
    unknown_keyword,
)
from derive.model.design import Design
from derive.model.entries import Entries
from numeric.compiled.call_arrays import Array, Inputs, batch_shape, numbers
from numeric.compiled.checks import DesignCheck, FamilyCheck
from numeric.compiled.kernel import Kernel

MAX_RESULT_VALUES = 10**9
# A block is long enough to pay for the Python around each step, and otherwise small enough to stay in the cache.
_BLOCK_DESIGNS = 4096
_BLOCK_VALUES = 2**24


def lambdify(formulas: Entries) -> "Compiled":
    """Compile formulas to `f(counts, *, sigma2=, means=, ms=, effects=, ssw=)`, which returns a dict of arrays.

    `counts` and `means` have the design's shape, after any leading axes, which are a batch. The other values are
    broadcast against the batch. Only what the formulas hold need be given. In place of `counts`, a design's symbols
    may be given by name, as in `n=`. For a family, the sizes come from the tables, or from `a=`, `M=` and their like.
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
        self._program = compile_program(formulas)
        self._needs = self._program.arguments
        self._check = DesignCheck(design) if isinstance(design, Design) else FamilyCheck(design)
        self._sizes = [] if isinstance(design, Design) else self._check.names
        self._counts, self._means = table_argument("counts", design), table_argument("means", design)

    def __repr__(self) -> str:
        takes = listing(dict.fromkeys(argument.name for argument in self._needs))
        return f"<compiled {self._formulas.title}, from {takes}>"

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self._program, self._formulas.design)

    @cached_property
    def _wide_kernel(self) -> Kernel:
        return Kernel(self._program, self._formulas.design, np.longdouble)

    def __call__(self, counts: Any = None, **values: Any) -> Arrays:
        with np.errstate(all="ignore"):
            inputs = self._inputs({"counts": counts, **values})
            batch = batch_shape(inputs)
            results = self._allocate(inputs, batch)
            for place, block in self._blocks(inputs, batch):
                found = self._run(self._check.block(block, [cut.start or 0 for cut in place]), len(batch))
                for output, result in zip(self._program.outputs, results, strict=True):
                    self._store(result, place, found[output.step], output.running, block)
        arrays = {}
        for output, result in zip(self._program.outputs, results, strict=True):
            if output.running is None:
                arrays[output.key] = result[()]
            else:
                arrays |= {key_at(output.key, place): entry for place, entry in enumerate(result, 1)}
        return Arrays(arrays, self._formulas.spelling)

    def _inputs(self, keywords: dict[str, Any]) -> Inputs:
        given = given_arguments(self._formulas, keywords)
        named = [*self._check.names, *(argument.name for argument in self._needs if not argument.axes)]
        for argument in given:
            if argument == Argument(argument.name) and argument != SSW and argument.name not in named:
                raise unknown_keyword(argument.name, named)
        inputs = self._check.whole({argument: numbers(argument, value) for argument, value in given.items()})
        missing = dict.fromkeys(self._counts if a.name == "classes" else a for a in self._needs if a not in inputs)
        if missing:
            if self._counts in missing:
                missing = {argument: None for argument in missing if argument.name not in self._sizes}
            raise InputError(f"These formulas need {listing(missing)}, which the call must give by name.")
        return inputs

    def _allocate(self, inputs: Inputs, batch: tuple[int, ...]) -> list[Array]:
        most_empty = int(np.max(inputs.get(Argument("M"), 0), initial=0)) if self._sizes else 0
        shapes = [batch if output.running is None else (most_empty, *batch) for output in self._program.outputs]
        size = sum(map(math.prod, shapes))
        if size > MAX_RESULT_VALUES:
            raise InputError(
                f"A batch of shape {batch} would give {size:,} values, and the limit is {MAX_RESULT_VALUES:,}. "
                "Call the function on a part of the batch at a time."
            )
        return [np.empty(shape) for shape in shapes]

    def _blocks(self, inputs: Inputs, batch: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], Inputs]]:
        """Cut along the tables' batch only, so that a grid of components does not repeat the work on the counts."""
        padded = {a: v.reshape((1,) * (len(batch) + a.axes - v.ndim) + v.shape) for a, v in inputs.items()}
        tables = {argument: array for argument, array in padded.items() if argument.axes}
        lengths = batch_shape(tables) or (1,) * len(batch)
        shapes = [array.shape[len(batch) :] for array in tables.values()]
        cells = max(map(math.prod, shapes), default=1)
        loops = max((max(shape) for shape in shapes), default=1) ** self._kernel.depth
        room = max(1, min(_BLOCK_DESIGNS, _BLOCK_VALUES // (4 * cells + self._kernel.width * loops)))
        cuts = []
        for length in reversed(lengths):
            cuts.append([slice(None)] if length == 1 else [slice(at, at + room) for at in range(0, length, room)])
            room = max(1, room // max(length, 1))
        for place in product(*reversed(cuts)) if math.prod(batch) else ():
            yield place, {argument: _cut(array, place) for argument, array in padded.items()}

    def _run(self, block: Inputs, axes: int) -> dict[int, Any]:
        if self._program.centre is not None:
            means = block[self._means]
            centre: Any = (..., *(slice(at, at + 1) for at in self._program.centre))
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

    def _store(self, result: Array, place: tuple[slice, ...], value: Any, index: int | None, block: Inputs) -> None:
        if index is not None:
            # Where M differs within the batch, a cell that is not empty in a table has no missing value there.
            cells = np.arange(1, len(result) + 1).reshape(-1, *[1] * len(place))
            spread = np.broadcast_to(value, np.broadcast_shapes(np.shape(value), cells[:1].shape))
            value = np.where(cells <= block[Argument("M")], spread[np.minimum(cells.ravel(), len(spread)) - 1], np.nan)
        target: Any = (..., *place)
        result[target] = value


def _cut(array: Array, place: tuple[slice, ...]) -> Array:
    cuts: Any = tuple(cut if length > 1 else slice(None) for cut, length in zip(place, array.shape, strict=False))
    return array[cuts]
