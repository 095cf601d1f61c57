"""What a message tells the user to type, as a value that knows its spelling in Python and on the command line.

Put one in an f-string: f"Leave it out with {option('skip', [4])}." says `skip=[4]` to a program, and `--skip 4`
while a command runs. A message kept as a constant would be spelt too early, so keep the Remedy, not the message.
"""

import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_running_flags: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)

_COMMANDS = {
    "BlockDesign": "blocks",
    "fill_missing": "fill",
    "missing_values": "missing",
    "numeric_ems": "ems --numeric",
    "repeated_measures": "repeated",
    "variance_components": "components",
}


@dataclass(frozen=True)
class Remedy:
    """`flag` is one that the running command must have, for `shell` to be of any use."""

    python: str
    shell: str
    flag: str | None = None

    def __str__(self) -> str:
        flags = _running_flags.get()
        is_typed_in_shell = flags is not None and (self.flag is None or self.flag in flags)
        return self.shell if is_typed_in_shell else self.python


@contextmanager
def on_command_line(flags: Collection[str]) -> Iterator[None]:
    """Spell remedies for a command that has these flags."""
    token = _running_flags.set(flags)
    try:
        yield
    finally:
        _running_flags.reset(token)


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def option(keyword: str, value: object = None) -> Remedy:
    """`skip=[3, 4]` or `--skip 3,4`. Without a value, just the option's name."""
    flag = flag_of(keyword)
    if value is None:
        return Remedy(f"`{keyword}`", flag, flag)
    python = f'{keyword}="{value}"' if keyword in ("method", "solver") else f"{keyword}={value!r}"
    return Remedy(python, flag if value is True else f"{flag} {shlex.quote(_typed(value))}", flag)


def call(function: str, formula: str | None = None, **options: object) -> Remedy:
    """`anova(data, 'y ~ a', method="type1")` or `nonortho anova FILE 'y ~ a' --method type1`. Alone, just its name."""
    given = [option(keyword, value) for keyword, value in options.items()]
    arguments = ["…" if formula is None else f"data, {formula!r}", *(each.python for each in given)]
    words = ["nonortho", _COMMANDS.get(function, function)]
    if formula is not None:
        words += ["FILE", shlex.quote(formula)]
    python = f"{function}({', '.join(arguments)})" if formula or given else function
    return Remedy(python, f"`{' '.join(words + [each.shell for each in given])}`")


def _typed(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_typed(entry)}" for key, entry in value.items())
    return ",".join(map(_typed, value)) if isinstance(value, list | tuple) else str(value)


# The ways to give a design, which many messages advise.
A_DESIGN = Remedy("a Design", "counts or a --shape in numbers")
A_FAMILY = Remedy("a Family", "--shape a,b")
SYMBOLIC_DESIGN = Remedy("a Design, such as Design.symbolic((3, 4))", "a shape such as --shape 3,4")
BALANCED_FAMILY = Remedy("Family.balanced", "--family balanced")
PATTERNED_FAMILIES = Remedy(
    "Family.same_row(), same_column() or diagonal()", "--family same-row, same-column or diagonal"
)
EQUAL_COUNTS = Remedy("equal_counts()", "--equal-counts")
