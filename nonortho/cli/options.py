"""The options that several commands share."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from derive.base.errors import InputError
from nonortho.cli.help import METHOD_NAMES
from nonortho.cli.values import COMPONENTS_EXAMPLE, items

if TYPE_CHECKING:
    from nonortho import DataTable, Design, Summary

DataFile = Annotated[
    str, Argument(help="A CSV, TSV, text or xlsx file; - for standard input; or example:pigs.", metavar="FILE")
]
DataFormula = Annotated[str, Argument(help='The model, as in "gain ~ ration + (1|sire)".', metavar="FORMULA")]
Export = Annotated[
    str | None, Option(help="Give the formulas as code that stands alone: python, r, c or latex.", metavar="LANGUAGE")
]
COUNTS_HELP = 'Counts typed in, as in "0 1 1; 2 2 2", a file of counts or of data, or - for standard input.'
Counts = Annotated[str, Argument(help=COUNTS_HELP, metavar="COUNTS")]
OptionalFormula = Annotated[str | None, Argument(help="The model, as with --formula.", metavar="FORMULA")]
Sigma2 = Annotated[list[str], Option(help=f"The variance components, as in {COMPONENTS_EXAMPLE}.", metavar="VALUES")]


def option(panel: str, help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def flag(name: str, help: str, panel: str | None = None) -> Any:
    return Option(name, help=help, rich_help_panel=panel)


def plot_option(what: str) -> Any:
    return option("Plots", f"Draw {what} to a .png, .svg or .pdf file.", "FILE")


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed. The library's own defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None and value is not False}


def one_formula(argument: str | None, formula: str | None) -> str | None:
    if argument is not None and formula is not None:
        raise InputError("The formula is given twice. Leave out either the argument or --formula.")
    return formula if argument is None else argument


MethodName = Annotated[str | None, option("Model", f"{METHOD_NAMES}.", "NAME")]
Formula = Annotated[
    str | None, option("Model", 'The model, as in "A + (1|B)". Without it: all terms, all random.', "TEXT")
]


Covariates = Annotated[
    list[str] | None, option("Model", "The variables on the right that get slopes, as in age,base.", "NAMES")
]
Weights = Annotated[
    list[str] | None, option("Model", "MINQUE's prior values of the components, as in A=1,Residual=2.", "VALUES")
]


@dataclass(frozen=True)
class _Keywords:
    """Options that go to the library under their own names."""

    @property
    def keywords(self) -> dict[str, Any]:
        return given(**asdict(self))


@dataclass(frozen=True)
class ClassOptions(_Keywords):
    cell_means: Annotated[
        str | None, option("Model", "Under unweighted, what a cell's mean averages: observations or classes.", "KIND")
    ] = None
    class_ms: Annotated[
        str | None, option("Model", "Under unweighted, the mean square for classes: weighted or unweighted.", "KIND")
    ] = None


@dataclass(frozen=True)
class Conventions(ClassOptions):
    restricted: Annotated[
        bool, flag("--restricted", "Random interactions sum to zero over their fixed factors.", "Model")
    ] = False


Solver = Annotated[str | None, option("Model", "direct or iterative. It is chosen by size unless given.", "NAME")]


@dataclass(frozen=True)
class RemlFlags(_Keywords):
    reml: Annotated[bool, flag("--reml", "Test the fixed terms at the REML estimates.", "Model")] = False
    ddf: Annotated[
        str | None, option("Model", "With --reml, the df: satterthwaite (the default) or kenward-roger.", "NAME")
    ] = None


@dataclass(frozen=True)
class Simulation(_Keywords):
    replicates: Annotated[int | None, option("Simulation", "How many data sets, where nothing is exact.", "N")] = None
    seed: Annotated[int | None, option("Simulation", "The seed; 0 unless given.", "N")] = None


_FILE = "Reading files"


@dataclass(frozen=True)
class ReadingFlags:
    sheet: Annotated[str | None, option(_FILE, "A workbook's sheet, by name or number.", "SHEET")] = None
    delimiter: Annotated[
        str | None, option(_FILE, "What separates the values: one character, tab or space.", "TEXT")
    ] = None
    decimal: Annotated[str | None, option(_FILE, "The decimal mark: a point or a comma.", "MARK")] = None
    encoding: Annotated[str | None, option(_FILE, "The encoding, such as utf-8 or cp1252.", "NAME")] = None
    header: Annotated[int | None, option(_FILE, "The line with the columns' names; 0 for none.", "LINE")] = None
    names: Annotated[str | None, option(_FILE, "Names for the columns, as in a,b,y.", "NAMES")] = None
    missing: Annotated[list[str] | None, option(_FILE, "A further mark of a missing value. Repeatable.", "TEXT")] = None
    skip: Annotated[list[int] | None, option(_FILE, "A line to ignore. Repeatable.", "LINE")] = None
    totals: Annotated[
        str | None, option(_FILE, "What to do with a row that looks like totals: drop or keep.", "CHOICE")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        return given(**asdict(self) | {"names": items(self.names) or None})

    def table(self, file: str) -> "DataTable":
        from nonortho.files import read

        return read(file, **self.keywords)


_SUMMARIES = "Files with one row a cell"


@dataclass(frozen=True)
class Summaries(_Keywords):
    count: Annotated[str | None, option(_SUMMARIES, "The column of counts.", "COLUMN")] = None
    total: Annotated[str | None, option(_SUMMARIES, "The column of totals.", "COLUMN")] = None
    mean: Annotated[str | None, option(_SUMMARIES, "The column of means.", "COLUMN")] = None
    sd: Annotated[str | None, option(_SUMMARIES, "The column of standard deviations.", "COLUMN")] = None
    sum_of_squares: Annotated[
        str | None, option(_SUMMARIES, "The raw sum of squares: a number, or a column.", "VALUE")
    ] = None

    def data(self, table: "DataTable") -> "DataTable | Summary":
        """The table as it is, or as a Summary if any of these options is given."""
        from numeric.data import Summary

        columns = self.keywords
        if columns and self.count is None:
            raise InputError("A file with one row a cell needs its column of counts. Name it with --count.")
        return Summary(table, **columns) if columns else table


DESIGN = "Design"


@dataclass(frozen=True)
class CountsLayout:
    factors: Annotated[
        str | None, option(DESIGN, "The columns of a data file, or names for a table's axes, as in a,b.", "NAMES")
    ] = None
    count: Annotated[str | None, option(DESIGN, "The column of counts, with one row a cell.", "COLUMN")] = None
    labels: Annotated[
        str | None, option(DESIGN, "Where a grid of counts has labels: none, rows, columns or both.", "EDGES")
    ] = None

    def design(self, counts: str, formula: str | None, reading: ReadingFlags) -> "Design":
        from derive.model.syntax import parse
        from nonortho.files import read_design

        return read_design(
            counts,
            factors=self.factor_names(formula),
            response=parse(formula, partial(items, self.factors) if self.factors else None).response
            if formula
            else None,
            count=self.count,
            labels=self.labels,
            **reading.keywords,
        )

    def factor_names(self, formula: str | None) -> list[str] | None:
        """Those of --factors, or else the formula's as it mentions them. Letters such as A and B keep their order."""
        from derive.model.syntax import parse

        if self.factors or not formula:
            return items(self.factors) or None
        names = list(parse(formula).factors)
        are_letters = set(names) <= set("ABCD") or set(names) == set("abcd"[: len(names)])
        return sorted(names) if are_letters else names
