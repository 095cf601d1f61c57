"""Standard output and error, which may be closed pipes, or unable to encode Unicode."""

import codecs
import io
import os
import re
import sys
from typing import TextIO

from derive.base.errors import InputError
from derive.display.escape import GREEK, SUBSCRIPTS, SUPERSCRIPTS, visible

_SPELT_OUT = "nonortho.spelt_out"
_ASCII = {
    **{letter: name for name, letter in GREEK.items()},
    **{small: plain for plain, small in (*SUBSCRIPTS.items(), *SUPERSCRIPTS.items())},
    "−": "-", "–": "-", "·": "*", "×": "x", "≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "±": "+/-", "…": "...",
    "ȳ": "ybar", "\u0302": "hat", "\u0304": "bar", "∞": "inf", "√": "sqrt", "→": "->", "’": "'", "′": "'",
}  # fmt: skip
_EXPONENT = re.compile(f"[{''.join(SUPERSCRIPTS.values())}]+")


def prepare() -> None:
    """Make both streams spell out what they cannot encode, as in sigma^2."""
    codecs.register_error(_SPELT_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELT_OUT)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = _EXPONENT.sub(r"^\g<0>", error.object[error.start : error.end])
    return "".join(_ASCII.get(character) or ascii(character)[1:-1] for character in text), error.end


def show(text: str, is_document: bool = False) -> None:
    """A document is UTF-8 whatever the terminal is, as it is meant for a file or a program."""
    if is_document and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=_SPELT_OUT)
    try:
        print(text, flush=True)
    except OSError as error:
        discard(sys.stdout)
        # A reader such as `head` leaves when it has had enough.
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write the output: {error.strerror}. Use --output with another file.") from None


def complain(message: str) -> None:
    try:
        print("\n".join(map(visible, message.split("\n"))), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Python flushes the stream once more as it exits, and would report a second failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
