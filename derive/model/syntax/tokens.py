"""A formula's text as tokens, and a reader's place among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from derive.base.errors import InputError, error_at
from derive.model.terms import NAME

ColumnNames = Callable[[], Sequence[str]]

_TOKEN = re.compile(
    rf"""\s*(?:`(?P<quoted>[^`]*)`|(?P<string>"[^"]*"|'[^']*')(?P<literal>[nN]\b)?|(?P<name>{NAME})"""
    r"|(?P<number>[\d.][\w.]*)|(?P<sign>\*\*|\|\||%in%|\S))"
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
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [*map(_token, _TOKEN.finditer(text.rstrip())), Token("end", "", len(text), len(text) + 1)]
        self.position = 0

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
