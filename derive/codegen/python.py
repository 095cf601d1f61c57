"""Python, with NumPy."""

import re
from collections.abc import Hashable, Iterator, Sequence
from numbers import Integral

from derive.codegen.writer import MISFIT, NO_VALUE, NOT_WHOLE, SourceWriter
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
_INVERSE = '''
def generalised_inverse(table):
    """Of a reduced matrix, by sweeping. Its rows add up to zero, which gives each pivot without cancellation."""
    size = round(table.size ** 0.5)
    matrix = table.reshape(size, size).copy()
    for k in range(size):
        pivot = -matrix[k, k + 1:].sum()
        scale = 1 / pivot if pivot > 0 else 0
        multiples = matrix[k] * scale
        matrix -= np.outer(multiples, matrix[k])
        matrix[k] = matrix[:, k] = multiples
        matrix[k, k] = -scale
    return -matrix.reshape(table.shape)
'''


class Python(SourceWriter):
    comment = "#"
    declare = assign = "{} = {}"
    loop = "for {index} in span({first}, {last}):"
    end = ()
    power = "{} ** {}"
    refuse = "require{}"
    require = 'require({}, "{}")'
    compare = "real({} {} {})"
    where = "({value} if {count} else real(0))"
    zero = "real(0)"
    nan = "np.nan"

    def function(self, body: list[str]) -> Iterator[str]:
        parameters = self.signature.parameters

        def after(first: str) -> str:
            return f"{first}, {parameters}".removesuffix(", ")

        yield _HELPERS + f"\n{_INVERSE}" * self.has_inverse
        yield from ("", f"def evaluate({after('real')}):", *body)
        yield "    return {key: finite(value) for key, value in out.items()}"
        yield _FUNCTION.format(
            parameters=parameters, arguments=after("np.float64"), wide_arguments=after("np.longdouble")
        )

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
            if not signature.family or name != signature.tables[0] or len(set(signature.shape)) < len(signature.shape):
                yield f"{name} = {converted(name, signature.shape)}"
        for group, keys in signature.keys_read.items():
            yield f"require([key in {group} for key in {keys!a}], {f'{group} needs a value for each of {keys!a}.'!a})"
            yield f"{group} = {{key: numbers(key, value, real) for key, value in {group}.items()}}"
        for key, shape in signature.effects.items():
            yield converted(f"effects[{key!a}]", shape)
        yield from (f"{name} = {converted(name)}" for name in signature.scalars)
        yield "out = {}"

    def pattern_check(self) -> list[str]:
        return [
            f"design = np.array({pattern(self.signature.design).tolist()})  # -1 is any count",
            "require(np.where(design < 0, counts >= 1, counts == design))",
        ]

    def value_checks(self) -> Iterator[str]:
        signature = self.signature
        if "counts" in signature.tables:
            yield f"whole(counts, {MAX_COUNT:g})"
            for name in signature.cell_data:
                yield f'require((counts == 0) | np.isfinite({name}), "{NO_VALUE[name]}")'
        elif signature.tables and not signature.family:
            occupied = (pattern(signature.design) != 0).tolist()
            for name in signature.cell_data:
                yield f'require(~np.array({occupied}) | np.isfinite({name}), "{NO_VALUE[name]}")'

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

    def allocate(self, name: str, shape: Sequence[str]) -> list[str]:
        return [f"{name} = np.zeros({_tuple([f'len(span(1, {size}))' for size in shape])}, real)"]

    def entry(self, name: str, shape: Sequence[str], indices: Sequence[str | int]) -> str:
        return f"{name}[{', '.join(map(_from_zero, indices))}]"


def _from_zero(index: str | int) -> str:
    """A loop's index is an integer already. Any other is worked out in floats."""
    if isinstance(index, int):
        return str(index - 1)
    return f"{index} - 1" if re.fullmatch(r"i\d+", index) else f"int({index}) - 1"


def _tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' if len(items) == 1 else ''})"
