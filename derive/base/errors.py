"""The one error that bad input raises, and the phrases that its messages share."""

import linecache
import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

_CARET_WINDOW = 60


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""

    __module__ = "nonortho"

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show: the user's own line and the message, as the fault is not in the library."""
        lines = []
        for frame, number in traceback.walk_tb(self.__traceback__):
            # Cells and the user's scripts belong to no package.
            names = frame.f_globals
            if not names.get("__package__") and names.get("__name__") not in sys.stdlib_module_names:
                lines.append(f"Line {number}: {linecache.getline(frame.f_code.co_filename, number).strip()}")
        return [*lines, f"InputError: {self}"]


class UnknownName(InputError, KeyError):
    """A failed look-up. It is a KeyError too, so that `in` and `get` work on results."""

    __str__ = InputError.__str__


def error_at(text: str, start: int, end: int, message: str) -> InputError:
    """An error that shows the line of `text` with carets under `text[start:end]`."""
    left = max(0, start - _CARET_WINDOW)
    end = min(end, start + _CARET_WINDOW)
    right = end + _CARET_WINDOW
    lead = "…" if left else ""
    line = "".join(c if c.isprintable() else " " for c in text[left:right]) + ("…" if right < len(text) else "")
    carets = " " * (len(lead) + start - left) + "^" * max(1, end - start)
    return InputError(f"{message}\n    {lead}{line}\n    {carets}")


def listing(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    """`a, b and c`, cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    if len(words) < 2:
        return "".join(words) or "none"
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def unknown(kind: str, name: object, choices: Iterable[object]) -> UnknownName:
    """The error for a name that is not among `choices`, with the nearest of them."""
    known = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in known[:1000]}
    near = get_close_matches(str(name).casefold()[:200], folded, n=1, cutoff=0.72)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return UnknownName(f"There is no {kind} {name!r}.{hint} Choose from {listing(known, 16, 'or')}.")


def cell_text(labels: Iterable[object]) -> str:
    """A cell as messages write it: `(1, high)`."""
    return f"({', '.join(map(str, labels))})"
