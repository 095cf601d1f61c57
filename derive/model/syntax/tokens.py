"""A formula's text as tokens, and a reader's place among them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from derive.base.errors import InputError, error_at
from derive.model.terms import NAME

ColumnNames = Callable[[], Sequence[str]]

MAX_DEPTH = 50
QUOTE_HINT = "Put a name with other characters in back-ticks, as in `size-average`."

_TOKEN = re.compile(
    rf"""\s*(?:`(?P<quoted>[^`]*)`|(?P<string>"[^"]*"|'[^']*')(?P<literal>[nN]\b)?|(?P<name>{NAME})"""
    r"|(?P<number>[\d.]+[eE][-+]\d+|[\d.][\w.]*)|(?P<sign>\*\*|\|\||%in%|\S))"
)
# With only an intercept before it, lme4's || means what | does. The tildes are those of typeset pages.
_SYNONYMS = {"**": "^", "||": "|", "∼": "~", "˜": "~"}


@dataclass(frozen=True)
class Token:
    """`kind` is "name", "string", "number", "end", or else the sign itself."""

    kind: str
    text: str
    start: int
    end: int


def _token(match: re.Match[str]) -> Token:
    if match["string"]:
        # SAS writes a name with spaces as 'a b'n.
        return Token("name" if match["literal"] else "string", match["string"][1:-1], *match.span("string"))
    group = str(match.lastgroup)
    word = match[group]
    kind = "name" if group == "quoted" else _SYNONYMS.get(word, word) if group == "sign" or word == "." else group
    return Token(kind, word, *match.span(group))


class Tokens:
    separator = "~"

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [*map(_token, _TOKEN.finditer(text.rstrip())), Token("end", "", len(text), len(text) + 1)]
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def ahead(self, *kinds: str) -> bool:
        """Whether the next tokens are of these kinds, in this order."""
        return tuple(token.kind for token in self.tokens[self.position : self.position + len(kinds)]) == kinds

    def take(self, *kinds: str) -> Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def outside_brackets(self) -> list[str]:
        """The kinds of the tokens that are in no bracket, with "(" for each bracket."""
        kinds, depth = [], 0
        for token in self.tokens:
            if not depth:
                kinds.append(token.kind)
            depth += (token.kind == "(") - (token.kind == ")")
        return kinds

    def error(self, token: Token, message: str) -> InputError:
        return error_at(self.text, token.start, token.end, message)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind == "`":
            return self.error(token, "This back-tick is never closed. Add another after the name.")
        if token.kind == "|":
            return self.error(
                token, "Write a random term as (1|factor), in its own brackets. SAS's bar goes with `=`, as in y = a|b."
            )
        if token.kind == "end":
            return self.error(token, f"The formula ends where {wanted} should come.")
        is_r = token.kind in ("-", "^", "%in%") and self.separator == "="
        hint = "For R's notation, write `~` after the response." if is_r else QUOTE_HINT
        return self.error(token, f"The formula has {token.text!r} where {wanted} should come. {hint}")

    def name(self, wanted: str) -> str:
        if self.next.text == "Q" and self.ahead("name", "(", "string", ")"):
            token = self.tokens[self.position + 2]
            self.position += 4
        elif self.take("name"):
            token = self.tokens[self.position - 1]
        else:
            raise self.unexpected(wanted)
        if not token.text.strip():
            raise self.error(token, "These back-ticks hold no name. Put a column's name between them.")
        return token.text

    @contextmanager
    def bracket(self) -> Iterator[None]:
        opening = self.next
        self.take("(")
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(opening, f"Brackets are nested more than {MAX_DEPTH} deep. Write the terms out.")
        yield
        if self.next.kind == "end":
            raise self.error(opening, "This bracket is never closed. Add a `)`.")
        if not self.take(")"):
            raise self.unexpected("`)`")
        self.depth -= 1
