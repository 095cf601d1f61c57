"""The library's messages name Python keywords and functions. Here they get the names of flags and commands."""

import re
import shlex
from collections.abc import Collection

_QUOTED = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_VALUE = rf"(?:{_QUOTED}|\d+(?![\w]|\.[\d.]))"
_ADVICE = ("Give ", "give ", "or ", "as in ", "such as ")

# What differs by more than its spelling.
_PHRASES = {
    r"variance_components\(…, method=['\"](\w+)['\"]\)": r"`nonortho components --method \1`",
    rf"anova\(data, ({_QUOTED})\)": r"`nonortho anova FILE \1`",
    r"kuiper\(conjugate=True\)": "--kuiper --conjugate",
    r"`Q` and `kuiper\(\)`": "the output of --kuiper --format json",
    r"values=\{\"([^\"]*)\": \[1, 2, …\]\}": r"--values \1=1,2,…",
    r"table\[source, component\]": "SOURCE,COMPONENT",
    r"(?:ems\(family\.)?equal_counts\(\)(?:, …\))?": "--equal-counts",
    r"Family\.same_row\(\), same_column\(\) or diagonal\(\)": "--family same-row, same-column or diagonal",
    r"Family\(empty=\[\(1, 1\)\]\)": "--empty 1,1",
    r"Family\(factors=…\)": "--factors",
    r"Family\.balanced": "--family balanced",
    r"Family\.fix": "--shape",
    r"(?:a Design, such as )?Design\.symbolic(?:\(\(3, 4\)\))?": "a shape such as --shape 3,4",
    r"BlockDesign\.from_data(?! ?\()": "--response",
    r"(?<=[Uu]se )(?:a )?Family\b|(?<=on )a Family\b": "--shape a,b",
    r"\ba Design\b": "counts or a --shape in numbers",
    r"(?<=[Uu]se )numeric_ems": "`nonortho ems --numeric`",
    r"(?<=[Uu]se )fill_missing": "`nonortho fill`",
    r"missing_values(?= gives)": "`nonortho missing`",
    r"repeated_measures(?= crosses| needs)": "`nonortho repeated`",
    r"component_se(?=, or)": "--format json for their standard errors",
    r"`(?:se|component_se)`": "the output of --format json",
    r"see `negative`": "see `negative` in Python",
}


def for_shell(message: str, flags: Collection[str]) -> str:
    """`message` for a command that has these `flags`. Quoted text, and a line that carets point at, are the user's."""

    def flag(keyword: str) -> str | None:
        name = f"--{keyword.replace('_', '-')}"
        return name if name in flags else None

    def reworded(match: re.Match[str]) -> str:
        if match["named"]:
            return flag(match["named"]) or match[0]
        if match["keyword"]:
            # Notes list levels without quotes, and one may be called degree=2.
            if match["value"].isdigit() and not message.endswith(_ADVICE, 0, match.start()):
                return match[0]
            return f"{name} {_typed(match['value'])}" if (name := flag(match["keyword"])) else match[0]
        for phrase, replacement in _PHRASES.items():
            if (own := re.compile(phrase).match(message, match.start())) and own.end() == match.end():
                return own.expand(replacement)
        return match[0]

    return re.sub(
        rf"\n    .*|(?<!\w){_QUOTED}(?!\w)"
        rf"|(?<![\w-])(?:{'|'.join(_PHRASES)}|`(?P<named>\w+)`"
        rf"|(?P<keyword>\w+)=(?P<value>{_VALUE}|\[{_VALUE}(?:, {_VALUE})*\]))",
        reworded,
        message,
    )


def _typed(value: str) -> str:
    """A Python string, number or list of them, as a shell's argument."""
    parts = (
        part if part.isdigit() else re.sub(r"\\([\\'\"])", r"\1", part[1:-1]) for part in re.findall(_VALUE, value)
    )
    return shlex.quote(",".join(parts))
