"""`nonortho fill`."""

from nonortho.cli.command import Outcome
from nonortho.cli.options import DataFile, DataFormula, MethodName, Reading, given


def fill(file: DataFile, formula: DataFormula, *, method: MethodName = None, reading: Reading) -> Outcome:
    """Fill the blank responses by least squares, beside the exact analysis.

    Example:
      nonortho fill trial.csv "yield ~ block + treatment"
    """
    from nonortho import fill_missing

    return Outcome(fill_missing(reading.table(file), formula, **given(method=method)))
