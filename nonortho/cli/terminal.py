"""Standard output and error, which may be closed pipes, or unable to encode Unicode."""

import io
import os
import sys
from typing import TextIO

from derive.base.errors import InputError
from derive.display.escape import SPELT_OUT, visible


def prepare() -> None:
    """Make both streams spell out what they cannot encode, as in sigma^2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELT_OUT)


def show(text: str, is_document: bool = False) -> None:
    """A document is UTF-8 whatever the terminal is, as it is meant for a file or a program."""
    if is_document and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=SPELT_OUT)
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
