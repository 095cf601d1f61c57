"""CSV and JSON, which programs read: full precision, and formulas in SymPy's own syntax."""

import json
import math
import numbers as number_types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from derive.display import escape, numbers
from derive.display.layout import Entry, Equations, InNotation, Phrase, Remark, Report, Subscript, Table, is_symbolic

# Past this, a reader that holds numbers as doubles would lose digits.
_MAX_JSON_INTEGER = 2**53

# Dicts, lists and scalars, with formulas still in their places.
Json = Any


def unformatted(entry: Entry) -> Entry:
    """Phrases and subscripts as text; anything else as it is."""
    if isinstance(entry, InNotation):
        return entry.exact
    if isinstance(entry, Phrase):
        return "".join(map(_in_full, entry.parts))
    if isinstance(entry, Remark):
        return f"  # {entry.text}"
    return f"{entry.stem}_{entry.index}" if isinstance(entry, Subscript) else entry


def _in_full(entry: Entry) -> str:
    entry = unformatted(entry)
    if is_symbolic(entry):
        from derive.display.source import source

        return source(entry)
    if isinstance(entry, float):
        return "NaN" if math.isnan(entry) else repr(float(entry))
    return "" if entry is None else str(entry)


def _field(entry: Entry) -> str:
    entry = unformatted(entry)
    written = _in_full(entry)
    # Brackets keep a formula from a spreadsheet as well as an apostrophe does, and SymPy can still read it.
    is_negated = is_symbolic(entry) and not entry.is_Number and written.startswith("-")
    return escape.csv(f"({written})" if is_negated else written)


def to_csv(report: Report) -> str:
    """The blocks one after another, the first from the top line. Titles and notes start with `#`."""
    lines: list[str] = []

    def comment(remarks: Iterable[Entry]) -> None:
        for remark in filter(None, remarks):
            # Quoted, the line would no longer start with "#"; so each piece that a comma cuts off is made inert.
            first, *rest = escape.visible(_in_full(remark)).replace('"', "'").split(",")
            lines.append(",".join([f"# {first}", *map(escape.not_formula, rest)]))

    for place, block in enumerate(report.blocks):
        if place:
            lines.append("")
            comment([block.title])
        if isinstance(block, Table | Equations):
            rows = (block.header, *block.rows) if isinstance(block, Table) else (("name", "value"), *block.lines)
            lines.extend(",".join(map(_field, row)) or '""' for row in rows)
        else:
            comment(block.paragraphs)
    comment([report.title, *dict.fromkeys(report.notes)])
    return "\n".join(lines).rstrip("\n")


def to_json(values: Mapping[Any, Any], notes: Iterable[str]) -> str:
    """Strict JSON. Tuple keys nest, and formulas too long to write out refer to `definitions`."""
    formulas: list[Entry] = []
    document = _plain(values, formulas.append)
    extras: dict[str, Json] = {"notes": list(notes)}
    written: Mapping[Any, str] = {}
    if formulas:
        from derive.display.source import sources

        written, definitions = sources(formulas)
        extras |= {"definitions": definitions} if definitions else {}
    # A user's factor or column may be called "notes" or "definitions".
    listed = document.get("notes", [])
    are_our_notes = isinstance(listed, list) and all(note in extras["notes"] for note in listed)
    if "definitions" in document.keys() & extras.keys() or not are_our_notes:
        document = {"values": document}
    return json.dumps(document | extras, indent=2, allow_nan=False, default=written.__getitem__)


def _plain(value: Entry, found: Callable[[object], None]) -> Json:
    """Dicts, lists and JSON's scalars. Formulas are left in place, and passed to `found`."""
    value = unformatted(value)
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, number_types.Integral):
        return int(value) if abs(int(value)) <= _MAX_JSON_INTEGER else numbers.whole(int(value))
    if is_symbolic(value) and not getattr(value, "is_Matrix", False):
        if value.is_Number and not value.is_Rational:
            return _plain(float(value), found)
        found(value)
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "to_dict"):
        return _plain(dict(value.to_dict()), found)
    if isinstance(value, Mapping):
        return _nested(value, found)
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), found)
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name), found) for field in fields(value)}
    return [_plain(item, found) for item in value] if isinstance(value, list | tuple) else str(value)


def _nested(mapping: Mapping[Any, Any], found: Callable[[object], None]) -> dict[str, Json]:
    nested: dict[str, Json] = {}
    for key, value in mapping.items():
        *path, last = map(str, key if isinstance(key, tuple) and key else (key,))
        level = nested
        for step in path:
            level = level.setdefault(step, {})
        level[last] = _plain(value, found)
    return nested
