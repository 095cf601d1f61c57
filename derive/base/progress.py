"""A progress bar for slow work, on a terminal and in Jupyter only.

It appears on standard error after two seconds, and is wiped at the end.
"""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from threading import Event, Thread
from time import monotonic
from traceback import clear_frames
from typing import ClassVar, TypeVar

from derive.base.memory import TooLarge

T = TypeVar("T")

_PATIENCE_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 24


def progress(iterable: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """The items of `iterable`. Where loops nest, the bar is that of the outermost with more than one item."""
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    if total == 1 or not _is_watched():
        yield from iterable
        return
    with _line(description) as line:
        loop, outer = _Loop(description, total), line.loop
        line.loop = outer or loop
        try:
            for item in iterable:
                line.draw()
                yield item
                loop.done += 1
        finally:
            line.loop = outer


@contextmanager
def working(description: str) -> Iterator[None]:
    """Keep the line alive through long steps that have no loop to count, such as one factorisation.

    Work is costed before it starts. Where that fell short, running out of memory is a refusal too.
    """
    try:
        with nullcontext() if _Line.current or not _is_watched() else _redrawn(description):
            yield
    except MemoryError as error:
        clear_frames(error.__traceback__)
        raise TooLarge(
            f"{description} took more memory than this process may use. Use fewer terms, or a sample of the rows."
        ) from None


@contextmanager
def _redrawn(description: str) -> Iterator[None]:
    with _line(description) as line:
        is_over = Event()

        def redraw() -> None:
            while not is_over.wait(_REDRAW_SECONDS):
                line.draw()

        thread = Thread(target=redraw, daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()


def _is_watched() -> bool:
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return in_jupyter or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def _line(description: str) -> Iterator["_Line"]:
    """The line that is in use, or else a new one."""
    if _Line.current:
        yield _Line.current
        return
    _Line.current = line = _Line(description)
    try:
        yield line
    finally:
        _Line.current = None
        line.wipe()


class _Line:
    """Shows its `loop`, or between loops the time so far."""

    current: ClassVar["_Line | None"] = None

    def __init__(self, description: str) -> None:
        self.loop: _Loop | None = None
        self._idle, self._width = _Loop(description, None), 0
        self._started = monotonic()
        self._due = self._started + _PATIENCE_SECONDS

    def draw(self) -> None:
        if (now := monotonic()) >= self._due:
            self._due = now + _REDRAW_SECONDS
            text, self._width = _typeset(self.loop or self._idle, now - self._started, self._width)
            print("\r" + text, end="", file=sys.stderr, flush=True)

    def wipe(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


@dataclass
class _Loop:
    description: str
    total: int | None
    done: int = 0


def _typeset(loop: _Loop, seconds: float, least_width: int) -> tuple[str, int]:
    """One line that fits the terminal, and its width. Rich's own live display would need widgets in Jupyter."""
    from rich.console import Console
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    console = Console(file=sys.stderr, force_jupyter=False, force_terminal=True)
    line = Text("".join(filter(str.isprintable, loop.description))[:32])
    if loop.total:
        share = min(loop.done / loop.total, 1.0)
        bar = Text.assemble(
            *((part.text, part.style or "") for part in console.render(ProgressBar(1, share, _BAR_WIDTH)))
        )
        bar.align("left", _BAR_WIDTH)
        line = Text.assemble(line, " ", bar, f" {share:4.0%}")
    elif loop.done:
        line.append(f": {loop.done:,} done")
    line.append(f", {seconds:.0f} s so far")
    # A line that wraps cannot be redrawn.
    line.truncate(min(max(line.cell_len, least_width), console.width - 1), pad=True)
    with console.capture() as captured:
        console.print(line, end="", soft_wrap=True)
    return captured.get(), line.cell_len
