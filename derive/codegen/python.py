"""Python, with NumPy."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

from derive.codegen.writer import MISFIT, Writer
from derive.evaluate.arguments import Argument, free_index
from derive.evaluate.counts import pattern

_HELPERS = f"""import numpy as np


def require(condition):
    if not np.all(condition):
        raise ValueError("{MISFIT}")
"""
_TRACE = """
def trace_of_quotient(size, left, right):
    return np.trace(np.linalg.solve(left, right))
"""


class Python(Writer):
    comment = "#"
    declare = assign = "{} = {}"
    loop = "for {index} in range({first}, {last} + 1):"
    end = ()
    power = "{} ** {}"
    refuse = "require{}"
    absolute = "abs"
    nan = "np.nan"
    both, either = " and ", " or "

    def function(self, body: list[str]) -> Iterator[str]:
        signature = self.signature
        parameters = [*signature.tables, *signature.given_sizes, *signature.keys, *signature.scalars]
        yield _HELPERS + _TRACE * self.has_trace
        yield from ("", "", f"def formulas({', '.join(parameters)}):", *body, "    return out")

    def prelude(self) -> Iterator[str]:
        signature = self.signature
        shape = ", ".join(signature.shape) + "," * (len(signature.shape) == 1)
        for name in signature.tables:
            yield f"{name} = np.asarray({name}, dtype=float)"
            if signature.family and name == signature.tables[0]:
                yield f"{shape} = {name}.shape"
            else:
                yield f"require({name}.shape{'' if signature.family else f'[-{len(signature.shape)}:]'} == ({shape}))"
        for group in signature.keys:
            yield f"{group} = {{key: np.asarray(value, dtype=float) for key, value in {group}.items()}}"
        if "counts" in signature.tables and "M" in signature.sizes:
            yield f"M = int((counts{'[:, :, 0]' * (len(signature.shape) > 2)} == 0).sum())"
        if signature.has_classes:
            yield "classes = np.count_nonzero(counts, axis=2)"
        yield "out = {}"

    def pattern_check(self) -> list[str]:
        if self.signature.family:
            return self.family_check(self.read(Argument("counts"), self.first_class), "False")
        return [
            f"design = np.array({pattern(self.signature.design).tolist()})  # -1 is any count",
            "require(np.where(design < 0, counts >= 1, counts == design))",
        ]

    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        name, key = self.signature.place(argument)
        table = name if key is None else f"{name}[{key!a}]"
        places = [str(index - 1) if isinstance(index, int) else f"{index} - 1" for index in indices]
        return f"{table}[{', '.join(places if self.signature.family else ['...', *places])}]" if indices else table

    def store(self, key: Any, index: str | None, value: str) -> str:
        def literal(part: Any) -> str:
            if index and part == free_index(key):
                return index
            return str(int(part)) if isinstance(part, Integral) else ascii(str(part))

        parts = ", ".join(map(literal, key)) + "," * (len(key) == 1) if isinstance(key, tuple) else literal(key)
        return f"out[{parts}] = {value}"

    def matrix(self, name: str, size: str) -> str:
        return f"{name} = np.empty(({size}, {size}))"

    def entry(self, name: str, size: str, row: str, column: str) -> str:
        return f"{name}[{row}, {column}]"
