"""What every command shares: groups of options, and the delivery of what it returns."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from derive.base.errors import InputError
from derive.base.remedies import flag_of, on_command_line
from derive.display.formats.text import TextRenderer
from derive.display.result import Result, layout_of
from nonortho.cli import saving, terminal
from nonortho.cli.bundle import Noted

FALSE_CLAIM = 1

Format = StrEnum("Format", ["text", "json", "csv", "markdown", "latex", "html"])
_FORMAT_OF_SUFFIX = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex", ".html": "html"}


@dataclass(frozen=True)
class Answer:
    """What a command gives: a result or finished text, and how to draw each plot, by the file that it goes to.

    `notes` say how the input was read, where the result does not.
    """

    result: Result | str
    plots: Mapping[Path | None, Callable[[], Any]] = field(default_factory=dict)
    status: int = 0
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Destination:
    format: Annotated[
        Format | None,
        Option(
            help="text, json, csv, markdown, latex or html. Without it, the ending of --output decides.",
            metavar="NAME",
            rich_help_panel="Output",
            case_sensitive=False,
        ),
    ] = None
    output: Annotated[
        Path | None,
        Option(help="Write here. A failed run leaves the file as it was.", metavar="FILE", rich_help_panel="Output"),
    ] = None

    @property
    def file(self) -> Path | None:
        return None if self.output == Path("-") else self.output

    def deliver(self, outcome: Answer) -> None:
        chosen = self.format or _FORMAT_OF_SUFFIX.get(self.file.suffix.lower() if self.file else "", "text")
        result = outcome.result
        if isinstance(result, str) and self.format:
            raise InputError("--export gives code, which has no other format. Leave out either it or --format.")
        if isinstance(result, str):
            text = result.rstrip("\n")
        elif chosen == "text" and not self.file:
            text = TextRenderer(getattr(sys.stdout, "encoding", None)).render(layout_of(Noted(result, outcome.notes)))
        else:
            text = Noted(result, outcome.notes).render(chosen)
        files = {path: saving.picture(draw(), path) for path, draw in outcome.plots.items() if path}
        if self.file:
            files[self.file] = f"{text}\n".encode()
        saving.save(files)
        if not self.file:
            terminal.show(text, is_document=chosen != "text" or isinstance(result, str))
        if isinstance(result, str):
            for note in outcome.notes:
                terminal.complain(f"Note: {note}")
        if outcome.status:
            raise Exit(outcome.status)


Run = Callable[..., Answer]


def command(run: Run) -> Callable[..., None]:
    """`run` as Typer takes it. A parameter whose type is a dataclass stands for one option a field.

    Options of type Path are files to write; they are checked before any work is done.
    """
    declared = inspect.signature(run).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)}
    parameters = [
        parameter
        for name, written in declared.items()
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [written])
    ]
    parameters += inspect.signature(Destination).parameters.values()
    flags = {flag_of(parameter.name) for parameter in parameters}

    def wrapper(**options: Any) -> None:
        def take(group: Any) -> Any:
            return group(**{option.name: options.pop(option.name) for option in fields(group)})

        output = take(Destination)
        plots = [value for value in options.values() if isinstance(value, Path)]
        texts = [text for value in options.values() for text in (value if isinstance(value, list) else [value])]
        saving.require_writable(filter(None, [output.file, *plots]), (text for text in texts if isinstance(text, str)))
        saving.require_plottable(plots)
        grouped = {name: take(group) for name, group in groups.items()}
        with on_command_line(flags):
            output.deliver(run(**options, **grouped))

    wrapper.__name__, wrapper.__doc__ = run.__name__, run.__doc__
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    wrapper.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    return wrapper
