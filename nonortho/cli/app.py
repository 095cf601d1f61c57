"""The commands, gathered."""

from typing import Annotated, Any

from typer import Exit, Option, Typer

from nonortho import __version__
from nonortho.cli import terminal
from nonortho.cli.anova import anova
from nonortho.cli.blocks import blocks
from nonortho.cli.command import Run, command
from nonortho.cli.compare import compare
from nonortho.cli.components import components
from nonortho.cli.ems import ems
from nonortho.cli.explain import explain
from nonortho.cli.fill import fill
from nonortho.cli.help import Command, CommandList
from nonortho.cli.manova import manova
from nonortho.cli.missing import missing
from nonortho.cli.plan import plan
from nonortho.cli.power import power
from nonortho.cli.repeated import repeated
from nonortho.cli.verify import verify

app = Typer(
    cls=CommandList,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        terminal.show(f"nonortho {__version__}")
        raise Exit


@app.callback()
def _nonortho(version: Annotated[bool, Option("--version", callback=_show_version)] = False) -> None:
    """Expected mean squares, closed forms and variance components for unbalanced designs.

    Examples:
      nonortho ems "0 1 1; 2 2 2; 3 3 3" --method unweighted
      nonortho anova example:pigs "gain ~ ration + (1|sire)"
      nonortho anova --help

    The exit status is 0, 1 for a claim that is false, or 2 for bad input.
    """


_PANELS: dict[str, tuple[Run, ...]] = {
    "Deriving": (ems, missing, explain, verify),
    "Analysing data": (anova, manova, components, fill, repeated, blocks),
    "Choosing a method and a design": (compare, power, plan),
}
# A claim may start with a minus sign, and must not be read as short options.
_SETTINGS: dict[Run, dict[str, Any]] = {verify: {"ignore_unknown_options": True, "help_option_names": ["--help"]}}
for _panel, _commands in _PANELS.items():
    for _run in _commands:
        app.command(cls=Command, rich_help_panel=_panel, context_settings=_SETTINGS.get(_run))(command(_run))
