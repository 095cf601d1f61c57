"""`nonortho verify`."""

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from derive.base.errors import InputError, listing, unknown
from derive.display.escape import visible
from nonortho.cli import terminal, values
from nonortho.cli.command import FALSE_CLAIM, Answer
from nonortho.cli.ems import PARTS, part
from nonortho.cli.options import Conventions, CountsLayout, Formula, MethodName, ReadingFlags, given
from nonortho.cli.shapes import ShapeFlags
from nonortho.cli.values import assignments, items

if TYPE_CHECKING:
    from derive.claims.page.verdict import PageVerdict

MAX_PIPED_CHARACTERS = 10**6
_WITH_PROSE = (".md", ".markdown", ".rmd", ".qmd", ".tex")

_CELL = re.compile(r"x_?([\dij]+)|x\[(.*)\]|\(?([\dij ]+(?:,[\dij ]+)+)\)?")
_SUBJECTS = (*PARTS, "missing")


def verify(
    words: Annotated[
        list[str],
        Argument(
            help="The counts, unless there is a shape; then a page of algebra, in a text, Markdown or .tex file. Or "
            "in place of the file, an entry such as K2 or A,Residual, and the claim, or each step of a derivation. "
            "A file or a claim of - is read from standard input.",
            metavar="[COUNTS] FILE | NAME CLAIM...",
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
    cells: Annotated[
        list[str] | None, Option("--cells", help="The lost plots of a square or a balanced family.", metavar="CELLS")
    ] = None,
    shape: ShapeFlags,
    layout: CountsLayout,
    formula: Formula = None,
    method: MethodName = None,
    conventions: Conventions,
    reading: ReadingFlags,
) -> Answer:
    """Check a page of algebra, or a hand derivation of one entry, line by line.

    The exit status is 0 if it is right, and 1 if it is false.

    Examples:
      nonortho verify --structure A/B chapter3.tex
      nonortho verify --shape a,b --empty 1,1 --method unweighted K2 "1 + 1/((a-1)*(b-1))"
      nonortho verify "0 1 1; 2 2 2; 3 3 3" --method unweighted A,Residual 13/16
      nonortho verify --shape 3,3 --empty 1,1 x11 "(3 R1 + 3 C1 - G)/4"
    """
    import nonortho

    for word in words:
        if re.match(r"--[a-z]{2}|-h$", word):
            raise InputError(f"There is no option {word!r}. See `nonortho verify --help`.")
    if len(words) < (1 if shape else 2):
        raise InputError(
            "Give the counts or a shape, such as --structure A/B, and then the file to check. Or for the file give "
            "the name of an entry, such as K2, and then the claim."
        )
    counts, name, *claims = [None, *words] if shape else words
    design = shape.design(counts, formula, layout, reading)
    if cells:
        design = nonortho.missing_values(design, formula, values.cells(cells)).design
    abbreviations = assignments(where or [], "--where", '"S1=1/n12 + 1/n13"', str.partition)
    if not claims:
        options = {"formula": formula, "method": method, "where": abbreviations, **conventions.keywords}
        page = _checked_page(str(name), of, design, options)
        return Answer(page, status=0 if page else FALSE_CLAIM, notes=shape.notes(design))
    subject, key = entry_named(str(name), of)
    if subject == "missing":
        formulas = nonortho.missing_values(design, formula)
    else:
        formulas = part(nonortho.ems(design, formula, **given(method=method), **conventions.keywords), subject)
    verdict = formulas.verify(key, *(items(_piped_text(), "\n") if claims == ["-"] else claims), where=abbreviations)
    return Answer(verdict, status=0 if verdict else FALSE_CLAIM, notes=shape.notes(design))


def _checked_page(name: str, of: str | None, design: object, options: dict[str, Any]) -> "PageVerdict":
    """Each line that is wrong, or cannot be read, is also told as `file:line: …` on standard error."""
    from derive.claims.page.document import Document, LineError
    from derive.results.verify import verify_document

    if of is not None or (name != "-" and not Path(name).suffix and not os.path.exists(name)):
        raise InputError(f"{name!r} is no file. Give a file to check, or the name of an entry and then the claim.")
    text, label = (_piped_text(), "<stdin>") if name == "-" else (_text_of(name), visible(name))
    try:
        verdict = verify_document(design, Document(text, Path(name).suffix.lower() in _WITH_PROSE), **options)
    except LineError as error:
        raise InputError(f"{label}:{error.place}: {error.cause}") from None
    for line in verdict.lines:
        if not line:
            terminal.complain(f"{label}:{line.place}: this line {line.message}")
    return verdict


def _text_of(name: str) -> str:
    from nonortho.files.encoding import encoding_of
    from nonortho.files.file_bytes import Source

    source = Source(name)
    with source.open() as stream:
        content = stream.read(4 * MAX_PIPED_CHARACTERS + 1)
    if len(content) > 4 * MAX_PIPED_CHARACTERS or source.is_workbook:
        raise InputError(f"A page is a text file of up to {MAX_PIPED_CHARACTERS:,} characters, and {name!r} is not.")
    return content.decode(encoding_of(source, None)[0], "replace")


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


def _piped_text() -> str:
    try:
        text = sys.stdin.read(MAX_PIPED_CHARACTERS + 1) if sys.stdin else ""
    except UnicodeDecodeError:
        raise InputError(
            "Standard input is not text in this terminal's encoding. Give the claims as arguments."
        ) from None
    if len(text) > MAX_PIPED_CHARACTERS:
        raise InputError(f"The steps are limited to {MAX_PIPED_CHARACTERS:,} characters. Check fewer at a time.")
    return text.removeprefix("\ufeff")
