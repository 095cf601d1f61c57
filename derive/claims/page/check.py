"""Check a page: each side of each equation is held against the left side of its chain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Integer, Mul, S, Symbol

from derive.base.errors import InputError, listing
from derive.claims.check import counterexample, gaps
from derive.claims.page.document import Document
from derive.claims.page.reading import Equation, Page, PageStep, Side
from derive.claims.page.slips import Belief, Consequence, as_it_should_be, differing
from derive.claims.page.verdict import Line, PageVerdict, Status
from derive.claims.spaces import EQUAL_COUNTS
from derive.claims.statistics import Statistics
from derive.claims.table_space import NO_EMPTY_CELL
from derive.claims.trial import Outcome, Trial
from derive.display.formats.text import TextRenderer
from derive.display.layout import Block, Entry, Equations, Phrase, Prose
from derive.display.notation import BREAK
from derive.model.design import Design
from derive.model.dots import Dots
from derive.model.family import Family
from derive.symbolic.identity import tree_size
from derive.symbolic.walk import nodes

# Later slips are found and told apart, but no smallest design is sought for them.
_MOST_DIAGNOSED = 5
_MOST_PRINTED_PARTS = 600
_ORDER: Sequence[Status] = ("defined", "proved", "tested", "carried", "wrong")

# The statistics of a design, in the restricted model or not.
Setting = Callable[[Design | Family, bool], Statistics]
Place = tuple[int, int, int]


class _Slip(NamedTuple):
    """The trial that failed, with its free indices `at` these levels."""

    trial: Trial
    failure: Outcome
    at: Mapping[Symbol, Integer]


@dataclass(frozen=True)
class _Result:
    """Of one side against another."""

    status: Status
    points: int = 0
    slip: _Slip | None = None
    notes: tuple[str, ...] = ()


def _judged(page: Page, left: Side, right: Side) -> _Result:
    trials = []
    for at, trial in page.comparer.trials(right.against(left)):
        if trial.failure:
            return _Result("wrong", 0, _Slip(trial, trial.failure, at))
        trials += [trial] * bool(trial.outcomes)
    if not trials:
        raise InputError("Its left side has no value on any of these designs, so there is nothing to check.")
    points = min(sum(not outcome.fault for outcome in trial.outcomes) for trial in trials)
    notes = tuple(note for trial in trials[:1] for note in gaps(trial))
    return _Result("proved" if all(trial.proved for trial in trials) else "tested", points, notes=notes)


class PageCheck:
    def __init__(
        self,
        document: Document,
        setting: Setting,
        design: Design | Family,
        restricted: bool,
        where: Mapping[str, object],
    ) -> None:
        self._page, self._restricted = Page(document, setting(design, restricted), where), restricted
        self._page_on = cache(lambda design, restricted: Page(document, setting(design, restricted), where))
        self._given, self._design = design, self._page.statistics.design
        self._notes: dict[str, None] = {}
        self._wrong: list[Belief] = []
        self._right: list[Side] = []
        self._differences: list[Expr] = []
        # The left side of the chain, with its place; and its last side, with the verdict on that.
        self._head: tuple[Side, Place]
        self._last: tuple[Side, Line | None]

    def verdict(self) -> PageVerdict:
        page = self._page
        lines = tuple(map(self._line, page.steps))
        checked = [line for line in lines if line.status != "defined"]
        if not checked:
            names = [each.defines.key for step in page.steps for each in step.equations if each.defines]
            cause = (
                f"It only defines {listing(names)}, as a left side that is a new name does" if names else "It is empty"
            )
            raise InputError(
                f"The page has no equation to check. {cause}. Check the names, the formula and the method."
            )
        held = [line for line in checked if line]
        points = min((line.points for line in [x for x in held if x.status == "tested"] or held), default=0)
        first = next((line for line in lines if not line), None)
        read = page.context.definitions_read([each for each in page.used if not each.origin or each in page.in_prose])
        common: dict[str, Any] = {"notes": tuple(self._all_notes(first)), "lines": lines, "_subject": "page"}
        common["_reading"] = (Equations(tuple(read), "with"),) * bool(read)
        if first is None:
            return PageVerdict("page", all(line.status == "proved" for line in checked), points, **common)
        own = {name: getattr(first, name) for name in ("counterexample", "holds_for", "components", "correct")}
        return PageVerdict("page", False, points, first.number, difference=self._differences[0], **own, **common)

    def _all_notes(self, first: Line | None) -> Iterator[str]:
        page, design = self._page, self._design
        yield from (*page.context.notes, *self._notes, *([] if first is None else page.context.doubts))
        defined = (each.defines for step in page.steps for each in step.equations if each.defines)
        if unused := [each.key for each in defined if each not in page.used]:
            yield f"The page defines {listing(unused)} and does not use {'them' if unused[1:] else 'it'}."
        if page.passed_over:
            lines = f"line{'s' * (len(page.passed_over) > 1)} {listing(page.passed_over)}"
            yield f"A formula in {lines} of the text was not checked."
        model = page.statistics.distribution.model
        yield f"The model is {model.formula}{', restricted' * model.restricted}. {page.statistics.scope}".strip()
        if isinstance(design, Family):
            yield f"Checked for {design.description}, with {design.where}."

    def _line(self, step: PageStep) -> Line:
        line = Line(step.number, step.row.place, "; ".join(each.statement.text for each in step.equations), "defined")
        found = [line]
        with step.placing():
            for order, equation in enumerate(step.equations):
                if not equation.goes_on:
                    self._head, self._last = (equation.sides[0], (step.number, order, 0)), (equation.sides[0], None)
                for place in range(0 if equation.goes_on else 2 if equation.defines else 1, len(equation.sides)):
                    found.append(self._side(line, equation.sides[place], (step.number, order, place)))
                    self._last = equation.sides[place], found[-1]
        worst = max(found, key=lambda each: _ORDER.index(each.status))
        return replace(worst, _reading=tuple(map(_shown, step.equations)))

    def _side(self, line: Line, side: Side, place: Place) -> Line:
        page, (head, _), (last, before) = self._page, self._head, self._last
        is_sound = before is None or bool(before)
        result = _judged(page, last if is_sound else head, side)
        if before is not None and is_sound and (result.status, before.status) != ("proved", "proved"):
            direct = _judged(page, head, side)
            result = result if result.slip and not direct.slip else direct
        if not result.slip:
            self._notes |= dict.fromkeys(note.replace("the claim", f"line {line.number}") for note in result.notes)
            self._right.append(head)
            mends = "" if is_sound else "is right, though it does not follow from the line before."
            return replace(line, status=result.status, points=result.points, message=mends)
        source = self._source(head, side, result.slip)
        self._wrong.append((source or line.number, head, side))
        if source:
            return replace(line, status="carried", source=source, message=f"only carries on the slip of line {source}.")
        return self._diagnosed(replace(line, status="wrong"), result.slip, place)

    def _source(self, head: Side, side: Side, slip: _Slip) -> int | None:
        """The line whose slip this one follows from: by equality, by putting one in, or by adding some up."""
        (last, before), page = self._last, self._page
        if before is not None and not before:
            return None if _judged(page, last, side).slip else before.source or before.number
        for number, left, right in reversed(self._wrong[-_MOST_DIAGNOSED:]):
            for old, new in ((left.value, right.value), (right.value, left.value)) if not right.free else ():
                believed = [replace(each, value=each.value.xreplace({old: new})) for each in (last, side)]
                is_changed = (
                    believed != [last, side] and not old.is_Integer and (old is left.value or not old.is_Symbol)
                )
                with suppress(InputError):
                    if is_changed and not _judged(page, *believed).slip:
                        return number
        if not self._wrong or not slip.failure.differs:
            return None
        consequence = Consequence(page, *slip)
        return consequence.source(head, side, self._wrong, self._right)

    def _diagnosed(self, line: Line, slip: _Slip, place: Place) -> Line:
        trial, sigma2, design = slip.trial, self._page.statistics.sigma2, self._design
        is_full = len(self._differences) < _MOST_DIAGNOSED
        products, correct = differing(trial, slip.failure, sigma2), as_it_should_be(trial, slip.failure)
        letters = {index: Symbol(index.name) for index, _, _ in trial.space.demands.free}
        self._differences.append(trial.comparison.claim.xreplace(letters) - correct if slip.failure.differs else S.NaN)
        holds_for = (*trial.special_cases(), *self._settings_that_hold(place)) if is_full else ()
        failure, is_smallest = trial.smallest_failure(slip.failure) if is_full else (slip.failure, False)
        example = counterexample(
            replace(failure, point=replace(failure.point, sizes={**failure.point.sizes, **slip.at})),
            trial.space,
            design,
        )
        parts = [Mul(*(sigma2[u] for u in product)) for product in products if product]
        sentences: list[Entry] = ["is wrong."]
        if parts:
            named = [piece for part in parts for piece in (", ", part)][1:]
            sentences += [
                f" The coefficient{'s' * (len(parts) > 1)} of ",
                *named,
                " differ." if parts[1:] else " differs.",
            ]
        sentences += [" The part with no component differs."] * (() in products)
        sentences += [f" It holds for {listing(holds_for, last='and for')}, but not in general."] * bool(holds_for)
        sentences += (f" {note}" for note in example.notes)
        blocks: list[Block] = [Prose((Phrase(f"Line {line.number} ", *sentences),))]
        if (
            tree_size(correct) <= _MOST_PRINTED_PARTS
            and len(nodes(correct)) <= _MOST_PRINTED_PARTS
            and not _is_as_written(correct, self._head[0])
        ):
            shown = Dots(design)(correct) if isinstance(design, Family) else correct
            blocks.append(Equations(((self._head[0].shown, shown),), "It should be"))
        if is_full:
            title = "The smallest design on which it fails" if is_smallest else "A small design on which it fails"
            blocks += example.blocks(
                title if isinstance(design, Family) or design.is_symbolic else "", ("left", "right")
            )
        components = dict.fromkeys(u for product in products for u in product or ("fixed",))
        values = [" In the counterexample its sides are ", example.derived, " and ", example.claimed, "."]
        message = TextRenderer().entry(Phrase(*sentences, *values * failure.differs)).replace(BREAK, "")
        details = {"counterexample": example, "components": tuple(components), "correct": correct}
        return replace(line, holds_for=holds_for, message=message, _blocks=tuple(blocks), **details)

    def _settings_that_hold(self, place: Place) -> Iterator[str]:
        """The page is read again in each, as its names mean other things there."""
        for name, design, restricted in self._other_settings():
            with suppress(InputError):
                page = self._page_on(design, restricted)
                left, right = (page.steps[n - 1].equations[k].sides[at] for n, k, at in (self._head[1], place))
                if not _judged(page, left, right).slip:
                    yield name

    def _other_settings(self) -> Iterator[tuple[str, Design | Family, bool]]:
        design, model = self._design, self._page.statistics.distribution.model
        if any(fixed.factor_set < random.factor_set for fixed in model.fixed for random in model.random):
            yield f"the {'un' * self._restricted}restricted model", self._given, not self._restricted
        if isinstance(design, Family):
            if design.empty and design.kind != "square":
                complete = Family(factors=design.factors[: len(design.crossed)])
                yield NO_EMPTY_CELL, complete.equal_counts() if design.is_equal else complete, self._restricted
        elif not design.is_symbolic:
            counts, most = design.cell_counts, int(design.cell_counts.max())
            if counts.min() < most:
                equal = Design.from_cells(design.factors, design.levels, design.codes, np.full_like(counts, most))
                yield EQUAL_COUNTS, design.with_counts(equal.counts), self._restricted
            if not design.is_nested and len(counts) < np.prod(design.shape, dtype=float) <= 2 * len(counts):
                yield NO_EMPTY_CELL, design.with_counts(np.where(design.counts, design.counts, most)), self._restricted


def _is_as_written(correct: Expr, left: Side) -> bool:
    return str(correct) == str(left.shown)


def _shown(equation: Equation) -> tuple[Entry, Entry]:
    sides = [side.shown for side in equation.sides]
    left = "" if equation.goes_on else sides.pop(0)
    return left, Phrase(*[part for side in sides for part in (" = ", side)][1:])
