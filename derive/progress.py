"""A progress bar for slow work, on a terminal and in Jupyter only."""

import sys
from collections.abc import Iterable, Iterator, Sized
from threading import Lock
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_PATIENCE_SECONDS = 2.0
_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 24
# Loops nest, and the line has room for one bar.
_line = Lock()


def progress(iterable: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """The items of `iterable`. After two seconds a bar appears on standard error; it is wiped at the end."""
    if not _is_watched() or not _line.acquire(blocking=False):
        yield from iterable
        return
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    started = monotonic()
    due = started + _PATIENCE_SECONDS
    width = 0
    try:
        for done, item in enumerate(iterable):
            if (now := monotonic()) >= due:
                bar = _bar(description, done, total, now - started)
                width = max(width, len(bar))
                print("\r" + bar.ljust(width), end="", file=sys.stderr, flush=True)
                due = now + _REDRAW_SECONDS
            yield item
    finally:
        _line.release()
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return in_jupyter or (sys.stderr is not None and sys.stderr.isatty())


def _bar(description: str, done: int, total: int | None, seconds: float) -> str:
    # A line that wraps cannot be redrawn.
    label = "".join(filter(str.isprintable, description))[:34]
    if not total or not done:
        return f"{label}: {done:,} done in {seconds:.0f} s"
    share = min(done / total, 1.0)
    filled = "#" * round(share * _BAR_WIDTH)
    return f"{label} [{filled:-<{_BAR_WIDTH}}] {share:4.0%}, {seconds / share - seconds:.0f} s left"
