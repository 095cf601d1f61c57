"""What every result can do: print, typeset, and convert itself."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from derive.base.errors import unknown
from derive.display.fitting import fitted
from derive.display.formats.data import to_csv, to_json, unformatted
from derive.display.formats.html import NotebookRenderer, PageRenderer
from derive.display.formats.latex import LatexRenderer
from derive.display.formats.markdown import MarkdownRenderer
from derive.display.formats.renderer import glimpse
from derive.display.formats.text import TextRenderer
from derive.display.layout import Probability, Report, Table

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_DISPLAYED_LINES = 500

_FORMATS: dict[str, Callable[["Result"], str]] = {
    "text": lambda result: TextRenderer().render(layout_of(result)),
    "json": lambda result: to_json(result.to_dict(), getattr(result, "notes", ())),
    "csv": lambda result: to_csv(layout_of(result)),
    "markdown": lambda result: MarkdownRenderer().render(layout_of(result)),
    "latex": lambda result: LatexRenderer().render(layout_of(result)),
    "html": lambda result: PageRenderer().render(layout_of(result)),
}


class Result:
    """A subclass gives `notes`, `_report` and `to_dict`. Dataclasses pass `frozen=True, repr=False`."""

    def _report(self) -> Report:
        raise NotImplementedError

    def _layout(self) -> Report:
        return fitted(self._report())

    def _frame(self) -> Table:
        """The table that `to_pandas` converts."""
        return next(block for block in self._report().blocks if isinstance(block, Table))

    def to_dict(self) -> dict[Any, Any]:
        """The result as plain dicts and lists."""
        raise NotImplementedError

    def render(self, format: str = "text") -> str:
        """The whole result as "text", "json", "csv", "markdown", "latex" or "html". The last two stand alone."""
        if not isinstance(format, str) or format not in _FORMATS:
            raise unknown("format", format, _FORMATS)
        return _FORMATS[format](self)

    def to_pandas(self) -> "DataFrame":
        """The main table as a DataFrame, indexed by the columns that name its rows. `attrs["notes"]` has the notes."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: `pip install pandas`. to_dict works without it.") from None
        table = self._frame()
        header = [str(unformatted(name)) for name in table.header]
        rows = [[float(e) if isinstance(e, Probability) else unformatted(e) for e in row] for row in table.rows]
        # Columns go by position until the index is set, as a factor may be named like another column.
        frame = pandas.DataFrame(rows, columns=range(len(header)))
        if table.stub:
            frame = frame.set_index(list(range(table.stub))).rename_axis(header[: table.stub])
        frame.columns = header[table.stub :]
        frame.attrs["notes"] = list(getattr(self, "notes", ()))
        return frame

    def __repr__(self) -> str:
        return TextRenderer(getattr(sys.stdout, "encoding", None)).render(glimpse(self._layout(), MAX_DISPLAYED_LINES))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return NotebookRenderer().render(glimpse(self._layout(), MAX_DISPLAYED_LINES))


def layout_of(result: Result) -> Report:
    """What a result shows, for a renderer or for a larger report."""
    return result._layout()
