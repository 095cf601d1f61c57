"""Base R."""

import re
from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

from derive.codegen.signature import key_text
from derive.codegen.writer import MISFIT, Writer
from derive.evaluate.arguments import Argument, free_index
from derive.evaluate.counts import pattern


class R(Writer):
    comment = "#"
    declare = assign = "{} <- {}"
    loop = "for ({index} in seq({first}, by = 1, length.out = {last} - ({first}) + 1)) {{"
    end = ("}",)
    power = "{}^{}"
    refuse = "demand{}"
    absolute = "abs"
    nan = "NaN"
    both, either = " && ", " || "
    indent = "  "

    def function(self, body: list[str]) -> Iterator[str]:
        signature = self.signature
        parameters = [*signature.tables, *signature.given_sizes, *signature.keys, *signature.scalars]
        yield f"formulas <- function({', '.join(parameters)}) {{"
        yield f'  demand <- function(condition) if (!isTRUE(all(condition))) stop("{MISFIT}")'
        if self.has_trace:
            yield "  trace_of_quotient <- function(size, left, right) sum(diag(solve(left, right)))"
        yield from (*body, "  out", "}")

    def prelude(self) -> Iterator[str]:
        signature = self.signature
        for name in signature.tables:
            # Adding 0 makes doubles of R's integers, which overflow.
            yield f"{name} <- unname(as.array({name})) + 0"
            if signature.family and name == signature.tables[0]:
                yield from (f"{size} <- dim({name})[{axis}] + 0" for axis, size in enumerate(signature.shape, 1))
            yield f"demand(identical(dim({name}) + 0, c({', '.join(signature.shape)})))"
        yield from (f"{size} <- {size} + 0" for size in signature.given_sizes)
        for group in signature.keys:
            yield f"{group} <- lapply({group}, function(value) unname(value) + 0)"
            read = (key for own, key in map(signature.place, self.program.arguments) if own == group and key)
            yield f"stopifnot(c({', '.join(map(_string, sorted(read)))}) %in% names({group}))"
        if "counts" in signature.tables and "M" in signature.sizes:
            yield f"M <- sum(counts{'[, , 1]' * (len(signature.shape) > 2)} == 0) + 0"
        if signature.has_classes:
            yield "classes <- apply(counts != 0, c(1, 2), sum) + 0"
        yield "out <- list()"

    def pattern_check(self) -> list[str]:
        if self.signature.family:
            return self.family_check(self.read(Argument("counts"), self.first_class), "FALSE")
        entries = wrap(", ".join(map(str, pattern(self.signature.design).ravel("F"))), 100, break_on_hyphens=False)
        return [
            "design <- c(  # by columns; -1 is any count",
            *self.indented(entries),
            ")",
            "demand(ifelse(design < 0, counts >= 1, counts == design))",
        ]

    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        name, key = self.signature.place(argument)
        table = name if key is None else f"{name}[[{_string(key)}]]"
        return f"{table}[{', '.join(map(str, indices))}]" if indices else table

    def store(self, key: Any, index: str | None, value: str) -> str:
        if index is None:
            return f"out[[{_string(key_text(key))}]] <- {value}"
        parts = (index if part == free_index(key) else str(int(part)) for part in key)
        return f'out[[paste({", ".join(parts)}, sep = ", ")]] <- {value}'

    def matrix(self, name: str, size: str) -> str:
        return f"{name} <- matrix(0, {size}, {size})"

    def entry(self, name: str, size: str, row: str, column: str) -> str:
        return f"{name}[{row} + 1, {column} + 1]"


def _string(text: str) -> str:
    """An R string holds no NUL and no lone surrogate."""
    whole = re.sub("[\0\ud800-\udfff]", "\ufffd", text)
    return '"' + re.sub(r"[^A-Za-z0-9 .,:_-]", lambda match: f"\\U{{{ord(match[0]):x}}}", whole) + '"'
