"""The command line. Commands import the library only when they run, so that `--help` is quick."""

import sys
import warnings
from collections.abc import Sequence

from derive.base.errors import InputError
from nonortho.cli import terminal

BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, 1 for a false claim, or 2 for bad input."""
    terminal.prepare()
    try:
        from nonortho.cli.app import app

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="nonortho")
    except SystemExit as finished:
        return int(finished.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        terminal.complain(f"Error: {error}")
        return BAD_INPUT
    except MemoryError:
        terminal.complain("Error: there is not enough memory. Use fewer terms, or factors with fewer levels.")
        return BAD_INPUT
    except OSError as error:
        terminal.discard(sys.stdout)
        terminal.complain(f"Error: {error}")
        return BAD_INPUT
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    terminal.complain(f"Warning: {message}")
