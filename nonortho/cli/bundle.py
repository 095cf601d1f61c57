"""Several results as one report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from derive.display.layout import Block, Prose, Report
from derive.display.result import Result, layout_of


@dataclass(frozen=True, repr=False)
class Bundle(Result):
    """The first result gives the title. `values` gives the JSON, which may need more work."""

    results: Sequence[Result]
    values: Callable[[], Mapping[str, object]]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for result in self.results for note in getattr(result, "notes", ())))

    def to_dict(self) -> dict[str, object]:
        return dict(self.values())

    def _report(self) -> Report:
        reports = [layout_of(result) for result in self.results]
        blocks: list[Block] = list(reports[0].blocks)
        for report in reports[1:]:
            first, *rest = report.blocks or (Prose(()),)
            title = ": ".join(filter(None, [report.title, first.title]))
            blocks += [replace(first, title=title), *rest]
        return Report(reports[0].title, tuple(blocks), tuple(note for report in reports for note in report.notes))


def merged(results: Sequence[Result]) -> dict[str, object]:
    """Their values side by side. Of two with one name, the first is kept."""
    values: dict[str, object] = {}
    for result in results:
        values |= {name: value for name, value in result.to_dict().items() if name not in values}
    return values


@dataclass(frozen=True, repr=False)
class Noted(Result):
    """A result with `first` ahead of its own notes."""

    result: Result
    first: Sequence[str]

    def _with(self, notes: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.first, *notes)))

    @property
    def notes(self) -> tuple[str, ...]:
        return self._with(getattr(self.result, "notes", ()))

    def to_dict(self) -> dict[str, object]:
        return self.result.to_dict()

    def _layout(self) -> Report:
        report = layout_of(self.result)
        return replace(report, notes=self._with(report.notes))
