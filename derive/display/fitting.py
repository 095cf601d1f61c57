"""A last guard: a report that holds a huge expression shows it abbreviated, whoever laid it out."""

from collections.abc import Callable
from dataclasses import replace

from derive.display.layout import Block, Entry, Equations, Phrase, Report, Table, is_symbolic


def fitted(report: Report) -> Report:
    expressions: list[Entry] = []
    for block in report.blocks:
        changed(block, expressions.append)
    if not expressions:
        return report
    from derive.display.abbreviate import abbreviate_huge

    abbreviated = abbreviate_huge(expressions)
    blocks = [changed(block, lambda entry: abbreviated.shown.get(entry, entry)) for block in report.blocks]
    return replace(report, blocks=(*blocks, *abbreviated.where))


def changed(block: Block, change: Callable[[Entry], Entry]) -> Block:
    """The block with another entry for each of its formulas."""

    def entry(old: Entry) -> Entry:
        if isinstance(old, Phrase):
            return Phrase(*map(entry, old.parts))
        return change(old) if is_symbolic(old) and not getattr(old, "is_Matrix", False) else old

    if isinstance(block, Table):
        return replace(block, rows=tuple(tuple(map(entry, row)) for row in block.rows))
    if isinstance(block, Equations):
        return replace(block, lines=tuple((entry(left), entry(right)) for left, right in block.lines))
    return replace(block, paragraphs=tuple(map(entry, block.paragraphs)))
