"""`nonortho fill`."""

from nonortho.cli.command import Answer
from nonortho.cli.options import DataFile, DataFormula, MethodName, ReadingFlags, given


def fill(file: DataFile, formula: DataFormula, *, method: MethodName = None, reading: ReadingFlags) -> Answer:
    """Fill the blank responses by least squares, beside the exact analysis.

    Example:
      nonortho fill trial.csv "yield ~ block + treatment"
    """
    from nonortho import fill_missing

    return Answer(fill_missing(reading.table(file), formula, **given(method=method)))
