"""`nonortho blocks`."""

from typing import Annotated

from typer import Argument, Option

from derive.base.errors import InputError
from nonortho.cli.bundle import Bundle
from nonortho.cli.command import Answer
from nonortho.cli.options import COUNTS_HELP, CountsLayout, ReadingFlags, flag, given, option
from nonortho.cli.values import items

_KUIPER = "Kuiper's iteration"


def blocks(
    counts: Annotated[
        str | None, Argument(help=f"{COUNTS_HELP} Treatments are rows, and blocks columns.", metavar="COUNTS")
    ] = None,
    *,
    response: Annotated[
        str | None,
        Option(help="Analyse this column of a data file. --factors is treatment,block unless given.", metavar="COLUMN"),
    ] = None,
    diagonal: Annotated[bool, flag("--diagonal", "Closed forms, with treatment i missing from block i.")] = False,
    layout: CountsLayout,
    kuiper: Annotated[bool, flag("--kuiper", "Show its steps.", _KUIPER)] = False,
    conjugate: Annotated[bool, flag("--conjugate", "Speed it up by conjugate gradients.", _KUIPER)] = False,
    max_steps: Annotated[int | None, option(_KUIPER, "The most steps to take.", "N")] = None,
    reading: ReadingFlags,
) -> Answer:
    """Describe or analyse a block design.

    Examples:
      nonortho blocks "1 1 0; 1 0 1; 0 1 1"
      nonortho blocks trial.csv --response yield --factors treatment,block --kuiper
    """
    import nonortho

    iteration = given(conjugate=conjugate, max_steps=max_steps)
    if diagonal == (counts is not None) or (diagonal and response):
        raise InputError('Give either counts, as in "1 1 0; 1 0 1; 0 1 1", or a file, or --diagonal alone.')
    if response is None and (kuiper or iteration):
        raise InputError("Kuiper's iteration needs data. Give a file, and name its column of values with --response.")
    if counts is None:
        return Answer(nonortho.BlockDesign(nonortho.Family.diagonal()))
    if response is None:
        return Answer(nonortho.BlockDesign(layout.design(counts, None, reading)))

    factors = items(layout.factors) or ["treatment", "block"]
    if len(factors) != 2 or layout.count or layout.labels:
        raise InputError("--response takes a file with one row a plot, and two columns as --factors TREATMENT,BLOCK.")
    design = nonortho.BlockDesign.from_data(reading.table(counts), response, *factors)
    if not (kuiper or iteration):
        return Answer(design)
    steps = design.kuiper(**iteration)
    return Answer(Bundle([design, steps], lambda: design.to_dict() | {"kuiper": steps}))
