"""`nonortho verify`."""

import re
import sys
from typing import Annotated, Any

from typer import Argument, Option

from derive.base.errors import InputError, listing, unknown
from nonortho.cli.command import FALSE_CLAIM, Answer
from nonortho.cli.ems import PARTS, part
from nonortho.cli.options import Conventions, CountsLayout, Formula, MethodName, ReadingFlags, given
from nonortho.cli.shapes import ShapeFlags
from nonortho.cli.values import assignments, items

MAX_PIPED_CHARACTERS = 10**6

_CELL = re.compile(r"x_?([\dij]+)|x\[(.*)\]|\(?([\dij ]+(?:,[\dij ]+)+)\)?")
_SUBJECTS = (*PARTS, "missing")


def verify(
    words: Annotated[
        list[str],
        Argument(
            help="The counts, unless there is a shape; the entry, as in K2 or A,Residual; then the claim, or each "
            "step of a derivation. A claim of - reads one step a line from standard input.",
            metavar="[COUNTS] NAME CLAIM...",
        ),
    ],
    *,
    of: Annotated[
        str | None,
        Option(
            help=f"What NAME is an entry of: {listing(_SUBJECTS, 11, 'or')}. Not needed for K2, A,Residual or x11.",
            metavar="PART",
        ),
    ] = None,
    where: Annotated[
        list[str] | None, Option(help="An abbreviation of your own. Repeatable.", metavar="NAME=TEXT")
    ] = None,
    shape: ShapeFlags,
    layout: CountsLayout,
    formula: Formula = None,
    method: MethodName = None,
    conventions: Conventions,
    reading: ReadingFlags,
) -> Answer:
    """Check a hand derivation, step by step.

    The exit status is 0 if it is right, and 1 if it is false.

    Examples:
      nonortho verify --shape a,b --empty 1,1 --method unweighted K2 "1 + 1/((a-1)*(b-1))"
      nonortho verify "0 1 1; 2 2 2; 3 3 3" --method unweighted A,Residual 13/16
      nonortho verify --shape 3,3 --empty 1,1 x11 "(3 R1 + 3 C1 - G)/4"
    """
    import nonortho

    for word in words:
        if re.match(r"--[a-z]{2}|-h$", word):
            raise InputError(f"There is no option {word!r}. See `nonortho verify --help`.")
    if len(words) < (2 if shape else 3):
        raise InputError("Give the counts or --shape, then the name of an entry, such as K2, and then the claim.")
    counts, name, *claims = [None, *words] if shape else words
    design = shape.design(counts, formula, layout, reading)
    subject, key = entry_named(str(name), of)
    if subject == "missing":
        formulas = nonortho.missing_values(design, formula)
    else:
        formulas = part(nonortho.ems(design, formula, **given(method=method), **conventions.keywords), subject)
    abbreviations = assignments(where or [], "--where", '"S1=1/n12 + 1/n13"', str.partition)
    verdict = formulas.verify(key, *(_piped_steps() if claims == ["-"] else claims), where=abbreviations)
    return Answer(verdict, status=0 if verdict else FALSE_CLAIM, notes=shape.notes(design))


def entry_named(name: str, subject: str | None, default: str | None = None) -> tuple[str, Any]:
    """Which formulas a name belongs to, and its key there."""
    if subject is not None and subject not in _SUBJECTS:
        raise unknown("part", subject, _SUBJECTS)
    if subject in (None, "k") and re.fullmatch(r"[Kk]\d+", name):
        return "k", name.upper()
    if subject in (None, "missing") and (cell := _CELL.fullmatch(name)):
        return "missing", tuple(cell[1] or items(cell[2] or cell[3]))
    key = tuple(items(name))
    if (subject or default) is None and len(key) != 2:
        raise InputError(
            f"It is not clear what {name!r} names. Write K2 for a K coefficient, A,Residual for an entry of the table "
            "or x11 for a missing value. For others add --of, as in --of variance."
        )
    return subject or "table", key[0] if len(key) == 1 else key


def _piped_steps() -> list[str]:
    try:
        text = sys.stdin.read(MAX_PIPED_CHARACTERS + 1) if sys.stdin else ""
    except UnicodeDecodeError:
        raise InputError(
            "Standard input is not text in this terminal's encoding. Give the claims as arguments."
        ) from None
    if len(text) > MAX_PIPED_CHARACTERS:
        raise InputError(f"The steps are limited to {MAX_PIPED_CHARACTERS:,} characters. Check fewer at a time.")
    return items(text.removeprefix("\ufeff"), "\n")
