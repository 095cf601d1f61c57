"""The layout of `--help`. Typer's own shows Python's types, and breaks an example across lines."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (own for own in self.params if own.param_type_name == "argument")
        return [*(str(own.metavar) if own.required else f"[{own.metavar}]" for own in arguments), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        parameter: Any
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((parameter.metavar, parameter.help))
            else:
                name = " ".join(filter(None, [parameter.opts[0], parameter.metavar]))
                text = f"{parameter.help} Required." if parameter.required else parameter.help
                sections.setdefault(parameter.rich_help_panel or "Options", []).append((name, text))
        _write(self, ctx, formatter, sections)


class Group(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND", "[ARGUMENTS]", "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        command: Any
        for name, command in self.commands.items():
            sections.setdefault(command.rich_help_panel, []).append((name, command.help.partition("\n")[0]))
        sections["Options"] = [("--version", "Show the version."), ("--help", "Show this, or a command's options.")]
        _write(self, ctx, formatter, sections)


def _write(command: Any, ctx: Any, formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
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
