"""C99."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from textwrap import wrap

from derive.codegen.program import Program
from derive.codegen.signature import MOST_CLASSES, Signature, key_text
from derive.codegen.writer import Writer
from derive.evaluate.arguments import Argument
from derive.evaluate.counts import pattern
from derive.model.counts import MAX_COUNT

_CONTRACT = """\
// Tables are flat, with the last factor changing fastest. Each other array is in the order of its names below.
// Fills `out` in the order of formulas_names, and returns 0 or else one of these:
//   1  the counts or sizes do not fit the design, or an occupied cell has no finite mean
//   2  there is not enough memory
//   3  a pointer is null, or, from formulas_checked, an array has the wrong length"""

_ALLOCATE = """static double *formulas_allocate(double size)
{
    return size < (double) ((size_t) -1 / 2 / sizeof(double)) ? malloc(((size_t) size + 1) * sizeof(double)) : NULL;
}
"""

_TRACE = """// The trace of left^-1 right, where left is positive definite. Both are overwritten.
static double trace_of_quotient(size_t size, double *left, double *right)
{
    double trace = 0.0;
    for (size_t pivot = 0; pivot < size; pivot++)
        for (size_t row = 0; row < size; row++) {
            double multiple = row == pivot ? 0.0 : left[row * size + pivot] / left[pivot * size + pivot];
            for (size_t column = 0; column < size; column++) {
                left[row * size + column] -= multiple * left[pivot * size + column];
                right[row * size + column] -= multiple * right[pivot * size + column];
            }
        }
    for (size_t row = 0; row < size; row++)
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

    def __init__(self, program: Program, signature: Signature) -> None:
        super().__init__(program, signature)
        if not signature.family:
            # Determinants of large counts overflow long before their ratios do.
            self.declare, self.power = "long double {} = {};", "powl({}, {})"
            self.absolute = "fabsl"

    def function(self, body: list[str]) -> Iterator[str]:
        signature, outputs = self.signature, self.program.outputs
        yield from ("#include <math.h>", "#include <stdlib.h>", "")
        if self.has_trace or signature.has_classes:
            yield _ALLOCATE
        if self.has_trace:
            yield _TRACE
        yield _CONTRACT
        if any(output.running is not None for output in outputs):
            yield "// A name with an index i or j stands for M values."
        yield from _names("names", (key_text(output.key) for output in outputs))
        for name, keys in signature.keys.items():
            yield from _names(name, keys)
        parameters = ", ".join(kind + name for name, kind in self._types.items())
        ending = ["free(classes);", "return 0;"] if signature.has_classes else ["return 0;"]
        yield from ("", f"int formulas({parameters})", "{", *body, *self.indented(ending), "}", "")
        yield from self._checked_function()

    @property
    def _types(self) -> dict[str, str]:
        """Each parameter's type, in their order."""
        signature = self.signature
        return {
            **dict.fromkeys(signature.sizes, "double "),
            **{
                name: "const double *" + "const *" * (name == "effects")
                for name in (*signature.tables, *signature.keys)
            },
            **dict.fromkeys(signature.scalars, "double "),
            "out": "double *",
        }

    def _checked_function(self) -> Iterator[str]:
        """A pointer does not show its array's length, so a second function takes each length as well."""
        signature = self.signature
        lengths: dict[str, str] = {name: _product(signature.shape) for name in signature.tables}
        lengths |= {name: str(len(keys)) for name, keys in signature.keys.items()}
        tests = [f"{name}_length != {length}" for name, length in lengths.items()]
        running = sum(output.running is not None for output in self.program.outputs)
        tests.append(f"out_length < {len(self.program.outputs) - running}" + (f" + {running} * M" if running else ""))
        parameters = []
        for name, kind in self._types.items():
            parameters += [kind + name, f"size_t {name}_length"] if "*" in kind else [kind + name]
            if name == "effects":
                parameters.append("const size_t *effects_lengths")
                tests.append("!effects_lengths")
                for key, shape in signature.effects.items():
                    tests.append(f"effects_lengths[{signature.keys[name].index(key)}] != {_product(shape)}")
        yield "// The same, with each array followed by its length."
        yield from (f"int formulas_checked({', '.join(parameters)})", "{")
        yield from self.indented(f"if ({test}) return 3;" for test in tests)
        yield from (f"    return formulas({', '.join(self._types)});", "}")

    def prelude(self) -> Iterator[str]:
        signature = self.signature
        pointers = [name for name, kind in self._types.items() if "*" in kind]
        pointers += [f"effects[{signature.keys['effects'].index(key)}]" for key in signature.effects]
        yield f"if ({' || '.join(f'!{pointer}' for pointer in pointers)}) return 3;"
        for size in signature.sizes:
            yield self.refuse.format(f"(isfinite({size}) && {size} == floor({size}) && {size} >= 0)")

    def value_checks(self) -> Iterator[str]:
        signature, tests = self.signature, []
        if "counts" in signature.tables:
            tests.append(f"(counts[cell] == floor(counts[cell]) && 0 <= counts[cell] && counts[cell] <= {MAX_COUNT:g})")
            if signature.has_ragged_classes:
                tests.append(f"(cell % (size_t) {MOST_CLASSES} == 0 || counts[cell] == 0 || counts[cell - 1] != 0)")
            if "means" in signature.tables:
                tests.append("(counts[cell] == 0 || isfinite(means[cell]))")
        elif signature.tables and not signature.family:
            yield from self._design()
            tests.append("(design[cell] == 0 || isfinite(means[cell]))")
        if tests:
            yield f"for (size_t cell = 0; cell < {_product(signature.shape)}; cell++) {{"
            yield from (*self.indented(map(self.refuse.format, tests)), "}")
        # This comes after every refusal, so that none of them need free it.
        if signature.has_classes:
            yield from ("double *classes = formulas_allocate(a * b);", "if (!classes) return 2;")
            cell = self.read(Argument("classes", None, 2), ["row", "column"])
            count = self.read(Argument("counts", None, 3), ["row", "column", "k"])
            tally = [f"{cell} = 0;", *self.repeat("k", "1", MOST_CLASSES, [f"{cell} += {count} != 0;"])]
            yield from self.repeat("row", "1", "a", self.repeat("column", "1", "b", tally))

    def _design(self) -> list[str]:
        entries = wrap(", ".join(map(str, pattern(self.signature.design).flat)), 100, break_on_hyphens=False)
        return ["static const double design[] = {  // -1 is any count", *self.indented(entries), "};"]

    def pattern_check(self) -> list[str]:
        if self.signature.family:
            indices = self.first_class
            return self.family_check(self.read(Argument("counts", None, len(indices)), indices), "0")
        return [
            *self._design(),
            f"for (size_t cell = 0; cell < {_product(self.signature.shape)}; cell++)",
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
        return f"{table}[(size_t) ({flat})]"

    def store(self, key: Hashable, index: str | None, value: str) -> str:
        return f"*out = {value}; *out = isinf(*out) ? NAN : *out; out++;"

    def matrices(self, names: Sequence[str], size: str) -> Iterator[str]:
        yield from (f"double *{name} = formulas_allocate({size} * {size});" for name in names)
        held = " ".join(self.release([*names, "classes"] if self.signature.has_classes else names))
        yield f"if ({' || '.join(f'!{name}' for name in names)}) {{ {held} return 2; }}"

    def release(self, names: Sequence[str]) -> Iterator[str]:
        return (f"free({name});" for name in names)

    def entry(self, name: str, size: str, row: str, column: str) -> str:
        return f"{name}[(size_t) ({row} * {size} + {column})]"


def _product(shape: Sequence[str]) -> str:
    return " * ".join(shape)


def _names(kind: str, names: Iterable[str]) -> Iterator[str]:
    yield f"const char *const formulas_{kind}[] = {{"
    yield from (f"    {_string(name)}," for name in names)
    yield from ("    0", "};")


def _string(text: str) -> str:
    data = text.encode(errors="replace")
    return '"' + re.sub(rb"[^A-Za-z0-9 .,:_-]", lambda match: b"\\%03o" % match[0][0], data).decode() + '"'
