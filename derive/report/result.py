"""What every result can do: print, typeset, and convert itself."""

from typing import Any

from derive.report.layout import Report, Table


class Result:
    """A subclass gives `notes`, `_report` and `to_dict`. Dataclasses pass `frozen=True, repr=False`."""

    def _report(self) -> Report:
        raise NotImplementedError

    def _frame(self) -> Table:
        """The table that `to_pandas` converts."""
        return next(block for block in self._report().blocks if isinstance(block, Table))

    def to_dict(self) -> dict[Any, Any]:
        """The result as plain dicts and lists."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._report())
