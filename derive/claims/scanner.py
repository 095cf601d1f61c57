"""A place in a claim's text: its brackets and separators, and carets under its faults."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from derive.base.errors import InputError, error_at
from derive.claims.spelling import WORD

CLOSING = {"(": ")", "[": "]", "{": "}"}
# An invisible sign of multiplication. It ends a name, but its two sides still touch.
JOINER = "\u2062"
QUOTED = re.compile(r"""(?<=[\[,\s])(['"`]).{0,200}?\1(?=\s*(?:[,\]]|$))""")
_SPACE = re.compile(rf"[\s{JOINER}]*")

Span = tuple[int, int]


class _Placed(InputError):
    """An error that already shows its place."""


class Scanner:
    """Reads `text` from `at`, as far as `end`. `origin` opens each message, to name the step."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin = text, origin
        self.at, self.end = 0, len(text)

    def fault(self, start: int, end: int, message: str) -> InputError:
        return _Placed(str(error_at(self.text.replace(JOINER, " "), start, end, self.origin + message)))

    @contextmanager
    def placing(self, start: int, end: int | None = None) -> Iterator[None]:
        """Put carets from `start` to `end`, or to here, under an error that has none."""
        try:
            yield
        except _Placed:
            raise
        except InputError as error:
            raise self.fault(start, start + len(self.text[start : end or self.at].rstrip()), str(error)) from None

    def next(self) -> str:
        self.at = _SPACE.match(self.text, self.at, self.end).end()  # type: ignore[union-attr]
        return self.text[self.at : min(self.at + 1, self.end)]

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self.next()
        if match := pattern.match(self.text, self.at, self.end):
            self.at = match.end()
        return match

    def bracket(self) -> Span:
        """What stands inside the bracket that opens here."""
        start, depth, quote_end = self.at, 0, 0
        for place in range(start, self.end):
            sign = self.text[place]
            if place >= quote_end and sign in "'\"`" and (label := QUOTED.match(self.text, place, self.end)):
                quote_end = label.end()
            if place < quote_end:
                continue
            depth += (sign in CLOSING) - (sign in ")]}")
            if not depth:
                if sign != CLOSING[self.text[start]]:
                    raise self.fault(place, place + 1, f"This should be {CLOSING[self.text[start]]!r}.")
                self.at = place + 1
                return start + 1, place
        raise self.fault(start, start + 1, f"This bracket is never closed. Add {CLOSING[self.text[start]]!r}.")

    def pieces(self, start: int, end: int, separator: re.Pattern[str]) -> list[Span]:
        """The stretches between the separators that no bracket encloses."""
        spans, depth, place = [], 0, start
        while place < end:
            if word := WORD.match(self.text, place, end) or QUOTED.match(self.text, place, end):
                place = word.end()
            elif not depth and (match := separator.match(self.text, place, end)):
                spans.append((start, place))
                start = place = match.end()
            else:
                depth += (self.text[place] in CLOSING) - (self.text[place] in ")]}")
                place += 1
        return [*spans, (start, end)]
