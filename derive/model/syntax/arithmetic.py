"""Arithmetic on columns, as a response or a covariate may have it: log(y + 1), 100*after/before, I(x^2)."""

import math
import re

from derive.base.errors import listing
from derive.model.computed import FUNCTIONS, Computed, Operation, Tree, leaves
from derive.model.syntax.tokens import Tokens

MAX_OPERANDS = 100

_LIBRARY = re.compile(r"^(np|numpy|math)\.")


class Arithmetic(Tokens):
    """Recursive descent. From loosest to tightest: `+` and `-`, `*` and `/`, a sign, `^`."""

    _operands = 0

    def column(self, wanted: str, is_one_call: bool = False) -> str:
        """A column's name, or a computed column named as it is written."""
        start, self._operands = self.next, 0
        tree = self._operand(wanted) if is_one_call else self._sum(wanted)
        if isinstance(tree, str):
            return tree
        if not any(leaves(tree)):
            raise self.error(start, "This uses no column. Put a name that starts with a digit in back-ticks.")
        # A token's span leaves out the back-ticks around a name.
        first, last = start.start, self.tokens[self.position - 1].end
        first -= self.text[first - 1 : first] == "`"
        last += self.text[last : last + 1] == "`"
        return Computed(" ".join(self.text[first:last].split()), tree)

    def _sum(self, wanted: str) -> Tree:
        tree = self._product(wanted)
        while sign := self.take("+", "-"):
            tree = Operation(sign.kind, (tree, self._product("a column or a number")))
        return tree

    def _product(self, wanted: str) -> Tree:
        tree = self._signed(wanted)
        while sign := self.take("*", "/"):
            tree = Operation(sign.kind, (tree, self._signed("a column or a number")))
        return tree

    def _signed(self, wanted: str) -> Tree:
        self._operands += 1
        if self._operands > MAX_OPERANDS:
            raise self.error(self.next, f"This has more than {MAX_OPERANDS} parts. Make it a column of the data.")
        if self.take("-"):
            return Operation("*", (-1.0, self._signed(wanted)))
        tree = self._operand(wanted)
        return Operation("^", (tree, self._signed("a power"))) if self.take("^") else tree

    def _operand(self, wanted: str) -> Tree:
        token = self.next
        if self.take("number"):
            if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", token.text) or math.isinf(float(token.text)):
                raise self.error(token, "This is no number. Put a name that starts with a digit in back-ticks.")
            return float(token.text)
        name = "I" if token.kind == "(" else self.name(wanted)
        if self.next.kind != "(":
            return name
        function = _LIBRARY.sub("", name)
        if function not in ("I", *FUNCTIONS):
            raise self.error(
                token,
                f"{name}(…) cannot be read: the functions are {listing(FUNCTIONS, len(FUNCTIONS))}. Make it a column "
                "of its own. Put a name with brackets in back-ticks, as in `Yield (kg)`. For several responses, use "
                "manova.",
            )
        with self.bracket():
            inner = self._sum("a column or a number")
        return inner if function == "I" else Operation(function, (inner,))
