"""Python, with NumPy."""

import re
from collections.abc import Hashable, Iterator, Sequence
from numbers import Integral

from derive.codegen.writer import MISFIT, NO_MEAN, NOT_WHOLE, Writer
from derive.evaluate.arguments import Argument, free_index
from derive.evaluate.counts import pattern
from derive.model.counts import MAX_COUNT

_HELPERS = f'''import numpy as np


def require(condition, message="{MISFIT}"):
    if not np.all(condition):
        raise ValueError(message)


def numbers(name, value, real, shape=None, batch=False):
    """An array of floats, as integers would overflow. In `shape`, None is any length."""
    array = np.ma.filled(np.ma.asarray(value, dtype=real), np.nan)
    if shape is not None:
        found = array.shape[-len(shape):] if batch else array.shape
        fits = len(found) == len(shape) and all(size in (None, length) for size, length in zip(shape, found))
        wanted = " x ".join("any" if size is None else str(int(size)) for size in shape)
        require(fits, f"{MISFIT} {{name}} has the shape {{array.shape}}, and needs {{wanted}}.")
    return array[()]


def whole(value, most=np.inf):
    require(np.isfinite(value) & (value == np.floor(value)) & (0 <= value) & (value <= most), "{NOT_WHOLE}")
    return value


def span(first, last):
    return range(int(first), int(last) + 1)


def finite(value):
    """NaN for what a division by zero leaves undefined."""
    return np.where(np.isinf(value), np.nan, value).astype(float)[()]
'''
_FUNCTION = """

def formulas({parameters}):
    try:
        with np.errstate(all="ignore", over="raise", under="raise"):
            return evaluate({arguments})
    except FloatingPointError:
        # Determinants of large counts overflow long before their ratios do.
        with np.errstate(all="ignore"):
            return evaluate({wide_arguments})"""
_TRACE = """
def trace_of_quotient(size, left, right):
    return np.trace(np.linalg.solve(left, right))
"""


class Python(Writer):
    comment = "#"
    declare = assign = "{} = {}"
    loop = "for {index} in span({first}, {last}):"
    end = ()
    power = "{} ** {}"
    refuse = "require{}"
    absolute = "abs"
    nan = "np.nan"
    both, either = " and ", " or "

    def function(self, body: list[str]) -> Iterator[str]:
        parameters = self.signature.parameters

        def after(first: str) -> str:
            return f"{first}, {parameters}".removesuffix(", ")

        yield _HELPERS + _TRACE * self.has_trace
        yield from ("", f"def evaluate({after('real')}):", *body)
        yield "    return {key: finite(value) for key, value in out.items()}"
        yield _FUNCTION.format(parameters=parameters, arguments=after("float"), wide_arguments=after("np.longdouble"))

    def prelude(self) -> Iterator[str]:
        signature = self.signature

        def converted(name: str, shape: Sequence[str] = ()) -> str:
            # A Design's tables may come in a batch, along their leading axes.
            sizes = f", {_tuple(shape)}" + ("" if signature.family else ", batch=True") if shape else ""
            return f"numbers({name!a}, {name}, real{sizes})"

        yield from (f"{size} = whole({converted(size)})" for size in signature.given_sizes)
        for name in signature.tables:
            if signature.family and name == signature.tables[0]:
                yield f"{name} = {converted(name, ['None'] * len(signature.shape))}"
                yield f"{_tuple(signature.shape)[1:-1]} = map(real, {name}.shape)"
            else:
                yield f"{name} = {converted(name, signature.shape)}"
        for group, keys in signature.keys_read.items():
            yield f"require([key in {group} for key in {keys!a}], {f'{group} needs a value for each of {keys!a}.'!a})"
            yield f"{group} = {{key: numbers(key, value, real) for key, value in {group}.items()}}"
        for key, shape in signature.effects.items():
            yield converted(f"effects[{key!a}]", shape)
        yield from (f"{name} = {converted(name)}" for name in signature.scalars)
        if "counts" in signature.tables and "M" in signature.sizes:
            yield f"M = real((counts{'[:, :, 0]' * (len(signature.shape) > 2)} == 0).sum())"
        if signature.has_classes:
            yield "classes = np.count_nonzero(counts, axis=2).astype(real)"
        yield "out = {}"

    def pattern_check(self) -> list[str]:
        if self.signature.family:
            return self.family_check(self.read(Argument("counts"), self.first_class), "False")
        return [
            f"design = np.array({pattern(self.signature.design).tolist()})  # -1 is any count",
            "require(np.where(design < 0, counts >= 1, counts == design))",
        ]

    def value_checks(self) -> Iterator[str]:
        signature = self.signature
        if "counts" in signature.tables:
            yield f"whole(counts, {MAX_COUNT:g})"
            if signature.has_ragged_classes:
                yield "require((counts[..., 1:] == 0) | (counts[..., :-1] != 0))"
            if "means" in signature.tables:
                yield f'require((counts == 0) | np.isfinite(means), "{NO_MEAN}")'
        elif signature.tables and not signature.family:
            occupied = (pattern(signature.design) != 0).tolist()
            yield f'require(~np.array({occupied}) | np.isfinite(means), "{NO_MEAN}")'

    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        name, key = self.signature.place(argument)
        table = name if key is None else f"{name}[{key!a}]"
        places = list(map(_from_zero, indices))
        return f"{table}[{', '.join(places if self.signature.family else ['...', *places])}]" if indices else table

    def store(self, key: Hashable, index: str | None, value: str) -> str:
        def literal(part: object) -> str:
            if index and part == free_index(key):
                return index
            return str(int(part)) if isinstance(part, Integral) else ascii(str(part))

        parts = ", ".join(map(literal, key)) + "," * (len(key) == 1) if isinstance(key, tuple) else literal(key)
        return f"out[{parts}] = {value}"

    def matrices(self, names: Sequence[str], size: str) -> Iterator[str]:
        return (f"{name} = np.empty((int({size}), int({size})))" for name in names)

    def entry(self, name: str, size: str, row: str, column: str) -> str:
        return f"{name}[{row}, {column}]"


def _from_zero(index: str | int) -> str:
    """A loop's index is an integer already. Any other is worked out in floats."""
    if isinstance(index, int):
        return str(index - 1)
    return f"{index} - 1" if re.fullmatch(r"row|column|i\d+", index) else f"int({index}) - 1"


def _tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' if len(items) == 1 else ''})"
