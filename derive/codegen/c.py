"""C99."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from textwrap import wrap

from derive.codegen.program import Program
from derive.codegen.signature import Signature, key_text
from derive.codegen.writer import SourceWriter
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
    size = fabs(size);
    return size < (double) ((size_t) -1 / 2 / sizeof(double)) ? calloc((size_t) size + 1, sizeof(double)) : NULL;
}
"""

_INVERSE = """// A generalised inverse of a reduced matrix, by sweeping.
// Its rows add up to zero, which gives each pivot without cancellation.
static void formulas_invert(size_t size, const double *matrix, double *swept)
{
    for (size_t cell = 0; cell < size * size; cell++)
        swept[cell] = -matrix[cell];
    for (size_t k = 0; k < size; k++) {
        double pivot = 0.0, *own = swept + k * size;
        for (size_t column = k + 1; column < size; column++)
            pivot += own[column];
        double scale = pivot > 0 ? 1 / pivot : 0;
        for (size_t row = 0; row < size; row++)
            for (size_t column = 0; row != k && column < size; column++)
                swept[row * size + column] += own[row] * scale * own[column];
        for (size_t row = 0; row < size; row++)
            swept[row * size + k] = own[row] = own[row] * scale;
        own[k] = scale;
    }
}
"""


class C(SourceWriter):
    """Sizes and indices are doubles, so that no arithmetic on them can overflow or be truncated."""

    comment = "//"
    declare = "double {} = {};"
    assign = "{} = {};"
    loop = "for (double {index} = {first}; {index} <= {last}; {index}++) {{"
    end = ("}",)
    power = "pow({}, {})"
    refuse = "if (!{}) return 1;"
    require = "if (!{}) return 1;  // {}"
    compare = "({} {} {})"
    where = "({count} != 0 ? {value} : 0.0)"
    zero = "0.0"
    nan = "NAN"
    takes_sizes = True
    point = ".0"

    def __init__(self, program: Program, signature: Signature) -> None:
        super().__init__(program, signature)
        self._tables = 0
        if not signature.family:
            # Determinants of large counts overflow long before their ratios do.
            self.declare, self.power = "long double {} = {};", "powl({}, {})"

    def function(self, body: list[str]) -> Iterator[str]:
        signature, outputs = self.signature, self.program.outputs
        yield from ("#include <math.h>", "#include <stdlib.h>", "")
        if self._tables:
            yield _ALLOCATE
        if self.has_inverse:
            yield _INVERSE
        yield _CONTRACT
        if any(output.running is not None for output in outputs):
            yield "// A name with an index i or j stands for M values."
        yield from _names("names", (key_text(output.key) for output in outputs))
        for name, keys in signature.keys.items():
            yield from _names(name, keys)
        parameters = ", ".join(kind + name for name, kind in self._types.items())
        if self._tables:
            yield from (
                "",
                f"static int formulas_evaluate({parameters}, double **tables)",
                "{",
                *body,
                "    return 0;",
                "}",
            )
            body = self.indented(
                [
                    f"double *tables[{self._tables}] = {{0}};",
                    f"int status = formulas_evaluate({', '.join(self._types)}, tables);",
                    f"for (size_t table = 0; table < {self._tables}; table++) free(tables[table]);",
                ]
            )
        yield from (
            "",
            f"int formulas({parameters})",
            "{",
            *body,
            f"    return {'status' if self._tables else 0};",
            "}",
            "",
        )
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
            tests += (f"(counts[cell] == 0 || isfinite({name}[cell]))" for name in signature.cell_data)
        elif signature.tables and not signature.family:
            yield from self._design()
            tests += (f"(design[cell] == 0 || isfinite({name}[cell]))" for name in signature.cell_data)
        if tests:
            yield f"for (size_t cell = 0; cell < {_product(signature.shape)}; cell++) {{"
            yield from (*self.indented(map(self.refuse.format, tests)), "}")

    def _design(self) -> list[str]:
        entries = wrap(", ".join(map(str, pattern(self.signature.design).flat)), 100, break_on_hyphens=False)
        return ["static const double design[] = {  // -1 is any count", *self.indented(entries), "};"]

    def pattern_check(self) -> list[str]:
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
        return self.entry(table, shape, indices)

    def entry(self, name: str, shape: Sequence[str], indices: Sequence[str | int]) -> str:
        flat, *more = (str(index - 1) if isinstance(index, int) else f"{index} - 1" for index in indices)
        for offset, size in zip(more, shape[1:], strict=True):
            flat = f"({flat}) * {size} + {offset}"
        return f"{name}[(size_t) ({flat})]"

    def store(self, key: Hashable, index: str | None, value: str) -> str:
        return f"*out = {value}; *out = isinf(*out) ? NAN : *out; out++;"

    def allocate(self, name: str, shape: Sequence[str]) -> Iterator[str]:
        yield f"double *{name} = tables[{self._tables}] = formulas_allocate({_product(shape)});"
        yield f"if (!{name}) return 2;"
        self._tables += 1

    def invert(self, name: str, matrix: str, shape: Sequence[str]) -> Iterator[str]:
        yield from self.allocate(name, shape)
        yield f"formulas_invert((size_t) ({_product(shape[: len(shape) // 2])}), {matrix}, {name});"


def _product(shape: Sequence[str]) -> str:
    return " * ".join(shape)


def _names(kind: str, names: Iterable[str]) -> Iterator[str]:
    yield f"const char *const formulas_{kind}[] = {{"
    yield from (f"    {_string(name)}," for name in names)
    yield from ("    0", "};")


def _string(text: str) -> str:
    data = text.encode(errors="replace")
    return '"' + re.sub(rb"[^A-Za-z0-9 .,:_-]", lambda match: b"\\%03o" % match[0][0], data).decode() + '"'
