"""Base R."""

import re
from collections.abc import Hashable, Iterator, Sequence
from textwrap import wrap

import numpy as np

from derive.codegen.signature import key_text
from derive.codegen.writer import MISFIT, NO_VALUE, NOT_WHOLE, SourceWriter
from derive.evaluate.arguments import Argument, free_index
from derive.evaluate.counts import pattern
from derive.model.counts import MAX_COUNT

# Adding 0 makes doubles of R's integers, which overflow.
_HELPERS = f"""\
  demand <- function(condition, message = "{MISFIT}") if (!isTRUE(all(condition))) stop(message)
  numbers <- function(name, value) {{
    demand(length(value) > 0 && (is.numeric(value) || is.logical(value)), paste(name, "must be numbers."))
    unname(value) + 0
  }}
  whole <- function(value, most = Inf) {{
    demand(is.finite(value) & value == floor(value) & 0 <= value & value <= most, "{NOT_WHOLE}")
    value
  }}
  shaped <- function(name, value, shape) {{
    demand(identical(dim(as.array(value)) + 0, shape), paste(
      "{MISFIT}", name, "has the shape", toString(dim(as.array(value))), "and needs", toString(shape)))
  }}
  keyed <- function(name, values, keys) {{
    demand(keys %in% names(values), paste(name, "needs a value for each of", toString(keys)))
    lapply(values, function(value) numbers(name, value))
  }}"""
# Determinants of large counts overflow long before their ratios do, and R has no wider float.
_DIVISION = (
    """  `/` <- function(x, y) base::`/`(x, replace(y, is.infinite(y), NaN))  # An overflow must not pass for 0."""
)
_INVERSE = """\
  # Of a reduced matrix, by sweeping. Its rows add up to zero, which gives each pivot without cancellation.
  generalised_inverse <- function(table) {
    size <- round(sqrt(length(table)))
    swept <- matrix(table, size, size)
    for (k in seq_len(size)) {
      pivot <- -sum(swept[k, -seq_len(k)])
      scale <- if (pivot > 0) 1 / pivot else 0
      multiples <- swept[k, ] * scale
      swept <- swept - outer(multiples, swept[k, ])
      swept[k, ] <- swept[, k] <- multiples
      swept[k, k] <- -scale
    }
    array(-swept, dim(table))
  }"""


class R(SourceWriter):
    comment = "#"
    declare = assign = "{} <- {}"
    loop = "for ({index} in seq({first}, by = 1, length.out = max(0, {last} - ({first}) + 1))) {{"
    end = ("}",)
    power = "{}^{}"
    refuse = "demand{}"
    require = 'demand({}, "{}")'
    compare = "({} {} {})"
    where = "(if ({count} != 0) {value} else 0)"
    zero = "0"
    nan = "NaN"
    indent = "  "

    def function(self, body: list[str]) -> Iterator[str]:
        yield f"formulas <- function({self.signature.parameters}) {{"
        yield _HELPERS
        if not self.signature.family:
            yield _DIVISION
        if self.has_inverse:
            yield _INVERSE
        yield from (*body, "  lapply(out, function(value) replace(value, is.infinite(value), NaN))", "}")

    def prelude(self) -> Iterator[str]:
        signature = self.signature
        yield from (f'{size} <- whole(numbers("{size}", {size}))' for size in signature.given_sizes)
        for name in signature.tables:
            yield f'{name} <- as.array(numbers("{name}", {name}))'
            if signature.family and name == signature.tables[0]:
                yield from (f"{size} <- dim({name})[{axis}] + 0" for axis, size in enumerate(signature.shape, 1))
            yield f'shaped("{name}", {name}, c({", ".join(signature.shape)}))'
        for group, keys in signature.keys_read.items():
            yield f'{group} <- keyed("{group}", {group}, c({", ".join(map(_string, keys))}))'
        for key, shape in signature.effects.items():
            yield f'shaped(paste("effects of", {_string(key)}), effects[[{_string(key)}]], c({", ".join(shape)}))'
        yield from (f'{name} <- numbers("{name}", {name})' for name in signature.scalars)
        yield "out <- list()"

    def pattern_check(self) -> list[str]:
        entries = wrap(", ".join(map(str, pattern(self.signature.design).ravel("F"))), 100, break_on_hyphens=False)
        return [
            "design <- c(  # by columns; -1 is any count",
            *self.indented(entries),
            ")",
            "demand(ifelse(design < 0, counts >= 1, counts == design))",
        ]

    def value_checks(self) -> Iterator[str]:
        signature = self.signature
        if "counts" in signature.tables:
            yield f"whole(counts, {MAX_COUNT:g})"
            for name in signature.cell_data:
                yield f'demand(counts == 0 | is.finite({name}), "{NO_VALUE[name]}")'
        elif signature.tables and not signature.family:
            empty = ", ".join(map(str, 1 + np.flatnonzero(pattern(signature.design).ravel("F") == 0)))
            for name in signature.cell_data:
                yield f'demand(which(!is.finite({name})) %in% c({empty}), "{NO_VALUE[name]}")'

    def read(self, argument: Argument, indices: Sequence[str | int]) -> str:
        name, key = self.signature.place(argument)
        table = name if key is None else f"{name}[[{_string(key)}]]"
        return f"{table}[{', '.join(map(str, indices))}]" if indices else table

    def store(self, key: Hashable, index: str | None, value: str) -> str:
        if index is None or not isinstance(key, tuple):
            return f"out[[{_string(key_text(key))}]] <- {value}"
        parts = (index if part == free_index(key) else str(int(part)) for part in key)
        return f'out[[paste({", ".join(parts)}, sep = ", ")]] <- {value}'

    def allocate(self, name: str, shape: Sequence[str]) -> list[str]:
        return [f"{name} <- array(0, pmax(0, c({', '.join(shape)})))"]

    def entry(self, name: str, shape: Sequence[str], indices: Sequence[str | int]) -> str:
        return f"{name}[{', '.join(map(str, indices))}]"


def _string(text: str) -> str:
    """An R string holds no NUL and no lone surrogate."""
    whole = re.sub("[\0\ud800-\udfff]", "\ufffd", text)
    return '"' + re.sub(r"[^A-Za-z0-9 .,:_-]", lambda match: f"\\U{{{ord(match[0]):x}}}", whole) + '"'
