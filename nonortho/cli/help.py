"""The layout of `--help`. Typer's own shows Python's types, and breaks an example across lines."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup

from derive.base.errors import listing
from nonortho.cli import terminal

# Click's class, which Typer keeps in different places from release to release.
Context = Any

# Stands for the methods in an option's help. Their registry loads NumPy, so it is read only when that help is shown.
METHOD_NAMES = "<methods>"


class _QuietPipe:
    """Typer would exit with 1, which means a false claim, if the reader of the help has gone."""

    def get_help_option(self, ctx: Context) -> object:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        if option is not None:
            option.callback = _show_help
        return option


def _show_help(ctx: Context, _: object, is_wanted: bool) -> None:
    if is_wanted:
        terminal.show(ctx.get_help())
        ctx.exit()


class Command(_QuietPipe, TyperCommand):  # type: ignore[misc]
    def collect_usage_pieces(self, ctx: Context) -> list[str]:
        arguments = (each for each in self.params if each.param_type_name == "argument")
        return [*(str(each.metavar) if each.required else f"[{each.metavar}]" for each in arguments), "[OPTIONS]"]

    def format_help(self, ctx: Context, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        parameter: Any
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((parameter.metavar, parameter.help))
            else:
                name = " ".join(filter(None, [parameter.opts[0], parameter.metavar]))
                text = f"{parameter.help} Required." if parameter.required else parameter.help
                sections.setdefault(parameter.rich_help_panel or "Options", []).append((name, _with_methods(text)))
        _write(self, ctx, formatter, sections)


class CommandList(_QuietPipe, TyperGroup):  # type: ignore[misc]
    def collect_usage_pieces(self, ctx: Context) -> list[str]:
        return ["COMMAND", "[ARGUMENTS]", "[OPTIONS]"]

    def format_help(self, ctx: Context, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        command: Any
        for name, command in self.commands.items():
            sections.setdefault(command.rich_help_panel, []).append((name, command.help.partition("\n")[0]))
        sections["Options"] = [("--version", "Show the version."), ("--help", "Show this, or a command's options.")]
        _write(self, ctx, formatter, sections)


def _with_methods(text: str) -> str:
    if METHOD_NAMES not in text:
        return text
    from derive.methods import DEFAULT, METHODS

    names = (f"{name} (the default)" if name == DEFAULT else name for name in METHODS)
    return text.replace(METHOD_NAMES, listing(names, 99, "or"))


def _write(command: Any, ctx: Context, formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    """A docstring's paragraphs are wrapped, but for that of its examples."""
    command.format_usage(ctx, formatter)
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        formatter.write_paragraph()
        if paragraph.startswith("Example"):
            formatter.write(f"{paragraph}\n")
        else:
            formatter.write_text(paragraph)
    width = max(len(name) for rows in sections.values() for name, _ in rows)
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in rows])
