"""C99."""

import re
from collections.abc import Iterable, Iterator, Sequence
from textwrap import wrap
from typing import Any

from derive.codegen.signature import key_text
from derive.codegen.writer import Writer
from derive.evaluate.arguments import Argument
from derive.evaluate.counts import pattern

_CONTRACT = """\
// Tables are flat, with the last factor changing fastest. Each other array is in the order of its names below.
// Fills `out` in the order of formulas_names and returns 0, or returns 1 if the counts or sizes do not fit."""

_TRACE = """// The trace of left^-1 right, where left is positive definite. Both are overwritten.
static double trace_of_quotient(long size, double *left, double *right)
{
    double trace = 0.0;
    for (long pivot = 0; pivot < size; pivot++)
        for (long row = 0; row < size; row++) {
            double multiple = row == pivot ? 0.0 : left[row * size + pivot] / left[pivot * size + pivot];
            for (long column = 0; column < size; column++) {
                left[row * size + column] -= multiple * left[pivot * size + column];
                right[row * size + column] -= multiple * right[pivot * size + column];
            }
        }
    for (long row = 0; row < size; row++)
        trace += right[row * size + row] / left[row * size + row];
    return trace;
}
"""


class C(Writer):
    """Sizes and indices are doubles, so that no arithmetic on them can overflow or be truncated."""

    comment = "//"
    declare = "double {} = {};"
    assign = "{} = {};"
    loop = "for (double {index} = {first}; {index} <= {last}; {index}++) {{"
    end = ("}",)
    power = "pow({}, {})"
    refuse = "if (!{}) return 1;"
    absolute = "fabs"
    nan = "NAN"
    both, either = " && ", " || "
    point = ".0"

    def function(self, body: list[str]) -> Iterator[str]:
        signature, outputs = self.signature, self.program.outputs
        yield from ("#include <math.h>", "", *[_TRACE] * self.has_trace, _CONTRACT)
        if any(output.running is not None for output in outputs):
            yield "// A name with an index i or j stands for M values."
        yield from _names("names", (key_text(output.key) for output in outputs))
        for name, keys in signature.keys.items():
            yield from _names(name, keys)
        parameters = [
            *(f"double {size}" for size in signature.sizes),
            *(f"const double *{name}" for name in signature.tables),
            *(f"const double *{'const *' * (name == 'effects')}{name}" for name in signature.keys),
            *(f"double {name}" for name in signature.scalars),
        ]
        yield from ("", f"int formulas({', '.join([*parameters, 'double *out'])})", "{", *body, "    return 0;", "}")

    def prelude(self) -> Iterator[str]:
        if self.signature.has_classes:
            yield "double classes[(long) (a * b)];"
            cell = self.read(Argument("classes", None, 2), ["row", "column"])
            count = self.read(Argument("counts", None, 3), ["row", "column", "k"])
            tally = [f"{cell} = 0;", *self.repeat("k", "1", self.signature.shape[2], [f"{cell} += {count} != 0;"])]
            yield from self.repeat("row", "1", "a", self.repeat("column", "1", "b", tally))

    def pattern_check(self) -> list[str]:
        if self.signature.family:
            indices = self.first_class
            return self.family_check(self.read(Argument("counts", None, len(indices)), indices), "0")
        design = pattern(self.signature.design)
        return [
            "static const double design[] = {  // -1 is any count",
            *self.indented(wrap(", ".join(map(str, design.flat)), 100, break_on_hyphens=False)),
            "};",
            f"for (long cell = 0; cell < {design.size}; cell++)",
            self.indent + self.refuse.format("(design[cell] < 0 ? counts[cell] >= 1 : counts[cell] == design[cell])"),
        ]

    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        name, key = self.signature.place(argument)
        table = name if key is None else f"{name}[{self.signature.keys[name].index(key)}]"
        if not indices:
            return table
        shape = self.signature.shape_of(argument)
        if not self.signature.family:
            place = 0
            for index, size in zip(indices, shape, strict=True):
                place = place * int(size) + int(index) - 1
            return f"{table}[{place}]"
        flat, *more = (str(index - 1) if isinstance(index, int) else f"{index} - 1" for index in indices)
        for offset, size in zip(more, shape[1:], strict=True):
            flat = f"({flat}) * {size} + {offset}"
        return f"{table}[(long) ({flat})]"

    def store(self, key: Any, index: str | None, value: str) -> str:
        return f"*out++ = {value};"

    def matrix(self, name: str, size: str) -> str:
        return f"double {name}[(long) ({size} * {size})];"

    def entry(self, name: str, size: str, row: str, column: str) -> str:
        return f"{name}[(long) ({row} * {size} + {column})]"


def _names(kind: str, names: Iterable[str]) -> Iterator[str]:
    yield f"const char *const formulas_{kind}[] = {{"
    yield from (f"    {_string(name)}," for name in names)
    yield from ("    0", "};")


def _string(text: str) -> str:
    data = text.encode(errors="replace")
    return '"' + re.sub(rb"[^A-Za-z0-9 .,:_-]", lambda match: b"\\%03o" % match[0][0], data).decode() + '"'
