"""From the labels in a column to a factor's levels, with warnings about those that look like slips."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.partitions import Codes, Partition
from derive.base.remedies import option
from derive.frames.frame import MISSING_MARKS, Frame
from derive.frames.labels import Label, Labels, as_numbers, in_order_of_type, joined_texts, natural_order, plain_values

MAX_MEASURED_LEVELS = 10_000
_FEW_LEVELS = 20
_MANY_LEVELS = 100
_DOUBLE, _SINGLE = (1e-12, 13), (5e-7, 6)
# What is easily missed in a label: a character of no width, or a stop after its last letter.
_SLIGHT = re.compile(r"[\xad\u200b\u2060\ufeff]|[.,;](?<=[^\W\d].)(?=\0|$)")
_MEASURED = re.compile(r"[.,]0\d")


@dataclass(frozen=True, eq=False)
class CodedLevels:
    """Row r has the level `labels[codes[r]]`, or none where its code is −1."""

    labels: Sequence[Label]
    codes: Codes
    notes: list[str]


def levels_of(frame: Frame, name: str, column: Labels) -> CodedLevels:
    """The levels that occur, in an order that does not depend on that of the rows."""
    refuse_measurement(name, column)
    is_single = isinstance(column.values, np.ndarray) and column.values.dtype == np.float32
    return _without_rounding(name, _distinct_levels(frame, name, column), *(_SINGLE if is_single else _DOUBLE))


def _without_rounding(name: str, levels: CodedLevels, tolerance: float, digits: int) -> CodedLevels:
    """Join 0.1 + 0.2 to 0.3: levels that differ by `tolerance` of their size, if one has over `digits` digits."""
    labels = levels.labels
    values = as_numbers(labels) if len(labels) > 1 and type(labels[0]) in (float, str) else None
    if values is None or not np.isfinite(values).all():
        return levels
    order = np.argsort(values)
    low, high = values[order[:-1]], values[order[1:]]
    # What should have come to 0 is left with the rounding of the other levels.
    size = np.where(low * high == 0, np.abs(values).max() / 100, np.abs(high))
    # Large numbers with many digits, such as times, may differ in earnest by a part in 10¹².
    close = (low < high) & (high - low <= tolerance * np.minimum(size, 1000))
    target = np.arange(len(labels))
    joined = []
    for at in np.flatnonzero(close).tolist():
        kept, lost = sorted((target[order[at]], order[at + 1]), key=lambda level: len(repr(float(values[level]))))
        if float(f"{values[lost]:.{digits}g}") != values[lost]:
            target[target == lost] = kept
            joined.append(f"{labels[kept]}/{labels[lost]}")
    if not joined:
        return levels
    remaining, codes = np.unique(target, return_inverse=True)
    note = f"The levels {listing(joined, 4)} of {name} differ only by rounding, and were taken as one."
    codes = np.where(levels.codes < 0, -1, codes[levels.codes])
    return CodedLevels(plain_values([labels[level] for level in remaining]), codes, [*levels.notes, note])


def _distinct_levels(frame: Frame, name: str, column: Labels) -> CodedLevels:
    used = Partition.of_keys(column.codes, len(column.values))
    positions = column.codes[used.members]
    if isinstance(column.values, np.ndarray):
        labels = plain_values(column.values[positions])
        if labels[-1] is None:
            return CodedLevels(labels[:-1], np.where(used.codes == used.size - 1, -1, used.codes), [])
        return CodedLevels(labels, used.codes, [])

    values = [column.values[position] for position in positions.tolist()]
    labels, notes = frame.interpret(name, plain_values(values))
    present = np.array([label is not None for label in labels])
    # A level is looked up by its text, so 1 and "1" are one level.
    texts = Labels.of([str(label) for label in compress(labels, present)])
    distinct = list(texts.values)
    if column.declared:
        order = np.arange(len(distinct))
    elif ranked := in_order_of_type(list(compress(values, present))):
        order = np.array(list(dict.fromkeys(texts.codes[ranked].tolist())))
    else:
        order = natural_order(distinct)
    codes = np.full(len(labels), -1, np.intp)
    codes[present] = np.argsort(order)[texts.codes]
    levels = [distinct[position] for position in order.tolist()]
    notes += _look_alikes(name, levels)
    if not any(type(label) is str for label in labels):
        by_text = {str(label): label for label in labels}
        levels = [by_text[text] for text in levels]
    return CodedLevels(levels, codes[used.codes], notes)


def _look_alikes(name: str, texts: Sequence[str]) -> list[str]:
    values = as_numbers(texts)
    keys: Sequence[Hashable]
    if values is None:
        joined = _SLIGHT.sub("", unicodedata.normalize("NFKC", joined_texts(texts)).casefold())
        keys = " ".join(joined.split()).replace(" \0", "\0").replace("\0 ", "\0").split("\0")
        how = "differ only in letter case or spacing, or by a closing stop"
    else:
        keys = [value if abs(value) < 2**53 else text for text, value in zip(texts, values.tolist(), strict=True)]
        how = "are one number, written in different ways"
    if len(set(keys)) == len(keys):
        return _lone_word(name, texts) if values is None and 2 < len(texts) <= MAX_MEASURED_LEVELS else []
    groups: dict[Hashable, list[str]] = {}
    for key, text in zip(keys, texts, strict=True):
        groups.setdefault(key, []).append(repr(text))
    alike = listing(("/".join(group) for group in groups.values() if len(group) > 1), 4)
    return [f"Warning: the levels {alike} of {name} {how}, and are kept apart. If they are one, spell them alike."]


def _lone_word(name: str, texts: Sequence[str]) -> list[str]:
    words = list(islice((text for text in texts if as_numbers([text]) is None), 2))
    return [f"The levels of {name} are numbers but for {words[0]!r}, which was kept as a level."] * (len(words) == 1)


def refuse_measurement(name: str, column: Labels) -> None:
    """Stop at a great many fractions, before the rest of a large file is read and its labels are sorted."""
    if len(column.values) > MAX_MEASURED_LEVELS and not column.declared:
        sample = plain_values(column.values[:: len(column.values) // 1000])
        sample = [label for label in sample if str(label).casefold() not in (*MISSING_MARKS, "none")]
        # Nested classes are often labelled 12.1, 12.2, …, but only a measurement is written 12.03.
        if _is_fractional(sample) and any(type(label) is float or _MEASURED.search(str(label)) for label in sample):
            raise _too_many(name, f"more than {MAX_MEASURED_LEVELS:,} different values, with fractions")


def check_not_continuous(name: str, labels: Sequence[Label], rows: int) -> list[str]:
    """Refuse a large factor with a level for nearly every row, and warn of any other that is like a measurement."""
    found = f"{len(labels):,} different values in {rows:,} rows"
    if len(labels) > max(MAX_MEASURED_LEVELS, 0.95 * rows):
        raise _too_many(name, found)
    if len(labels) > max(_FEW_LEVELS, min(_MANY_LEVELS, rows / 2)) and _is_fractional(
        labels[:: len(labels) // 999 + 1]
    ):
        return [f"Warning: {name} has {found}, and looks like a continuous measurement. {_as_covariate(name)}"]
    return []


def _as_covariate(name: str) -> str:
    return (
        f"Each value is taken as a level of a factor, unless you give it a slope with {option('covariates', [name])}."
    )


def _too_many(name: str, found: str) -> InputError:
    return InputError(
        f"{name} has {found}, so it looks like a continuous measurement or a row number. {_as_covariate(name)} "
        f"Leave {name} out, or group its values into a few classes: such a column is limited to "
        f"{MAX_MEASURED_LEVELS:,} levels."
    )


def _is_fractional(labels: Sequence[Label]) -> bool:
    if not labels or type(labels[0]) is int:
        return False
    values = as_numbers([label.replace(",", ".") if type(label) is str else label for label in labels])
    return values is not None and bool((values != np.floor(values)).any())
