"""Check claims about one entry of a Formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq
from sympy import Expr, Indexed, Integer, Rational, S, Symbol

from derive.base.errors import InputError
from derive.base.lookup import Lookup
from derive.claims.comparison import Comparer, Sides
from derive.claims.names import Names
from derive.claims.reader import Claim, Reader
from derive.claims.spaces import PointSpace
from derive.claims.statistics import Statistics
from derive.claims.subject import Subject
from derive.claims.tables import OCCUPIED_MEAN
from derive.claims.trial import Outcome, Trial
from derive.claims.verdict import Counterexample, Verdict
from derive.display.abbreviate import abbreviate
from derive.display.layout import Abbreviated, Block, Equations, Phrase, Prose
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.symbolic.evaluation import Definitions
from derive.symbolic.nodes import Occupied
from derive.symbolic.walk import Memo, all_parts, fold, nodes

MAX_CLAIMS = 100
_MOST_PRINTED_PARTS = 600
# Python does not print a longer number.
_MAX_CLAIMED_DIGITS = 4_000


def verify(
    formulas: Entries,
    name: object,
    claims: Sequence[object],
    where: Mapping[str, object],
    statistics: Statistics | None,
) -> Verdict:
    """Each claim is held against the derived entry. All are read before any is checked."""
    try:
        return _verdict(formulas, name, claims, where, statistics)
    except InputError as error:
        # The kinds of InputError that this package tells apart mean nothing to users.
        raise InputError(str(error)) from None


def _verdict(
    formulas: Entries,
    name: object,
    claims: Sequence[object],
    where: Mapping[str, object],
    statistics: Statistics | None,
) -> Verdict:
    if len(claims) == 1 and isinstance(claims[0], list | tuple):
        claims = claims[0]
    if not 1 <= len(claims) <= MAX_CLAIMS:
        raise InputError(
            f'Give from 1 to {MAX_CLAIMS} claims after the name, as in verify("K2", "1 + 1/((a-1)(b-1))").'
        )
    subject = Subject.of(formulas, name)
    names = Names.of(formulas, statistics, subject.cell)
    names.add_held(subject.entry)
    reader = Reader(names, where, subject.spellings, statistics)
    steps = [reader.read(claim, f"In step {step}: " * (len(claims) > 1)) for step, claim in enumerate(claims, 1)]
    comparer = Comparer(names, statistics, subject.cell or (), _is_replicated(formulas, subject))
    trials: list[Trial] = []
    needs = [] if isinstance(formulas.design, Design) or not names.tables.omits else _df_needed(formulas, name)
    for step in steps:
        sides = Sides(step.value, subject.entry, step.cancelled, (*step.needs, *needs), shown=subject.shown)
        found = [trial for _, trial in comparer.trials(sides)]
        trials += found
        if found and found[0].failure:
            break
        if not found or not found[0].outcomes:
            raise InputError(f"{subject.text} has no value on any of these designs, so there is nothing to check.")
    words = [*map(_word, trials), *["not checked"] * (len(steps) - len(trials))]
    held = [trial for trial in trials if not trial.failure]
    points = min((_tested(trial) for trial in [each for each in held if not each.proved] or held), default=0)
    notes = [*reader.context.notes, *dict.fromkeys(note for trial in held for note in gaps(trial))]
    scope = [] if isinstance(formulas.design, Design) else [f"Checked for {formulas.design.where}."]
    common: dict[str, Any] = {"_subject": subject.text, "_steps": tuple(words)}
    common["_reading"] = _reading(claims, steps, subject, reader)
    trial = trials[-1]
    if trial.failure is None:
        return Verdict(name, all(each.proved for each in trials), points, notes=(*notes, *scope), **common)
    notes += reader.context.doubts
    if formulas.symbols.effects:
        notes.append("The effects are not constrained to sum to zero, so a claim must centre them.")
    failure, is_smallest = trial.smallest_failure(trial.failure)
    if not is_smallest:
        notes.append("Not every smaller design was tried, so the claim may fail on one of them too.")
    example = counterexample(failure, trial.space, formulas.design)
    difference = trial.comparison.difference() if trial.failure.differs else S.NaN
    return Verdict(
        name,
        proved=False,
        points=points,
        step=len(trials),
        counterexample=example,
        difference=_written_out(difference, names.definitions),
        holds_for=trial.special_cases(),
        notes=(*example.notes, *notes, *scope),
        _difference_blocks=_difference_blocks(difference, formulas, where),
        **common,
    )


def _reading(claims: Sequence[object], steps: Sequence[Claim], subject: Subject, reader: Reader) -> tuple[Block, ...]:
    """The claims that are text, as they were read, and the user's abbreviations that they use."""
    lines = []
    for number, (claim, step) in enumerate(zip(claims, steps, strict=True), 1):
        left = subject.label if step.sides[0] is None else step.sides[0]
        if isinstance(claim, str):
            lines.append((Phrase(f"{number}. ", left) if len(steps) > 1 else left, step.sides[1]))
    return (Equations((*lines, *reader.context.definitions_read()), "Read as"),) if lines else ()


def _df_needed(formulas: Entries, name: object) -> list[Expr]:
    """A row of a family's table has no value on a design that leaves its source no df."""
    df, source = getattr(formulas, "df", {}), name[0] if isinstance(name, tuple) else name
    return [Occupied(df[source])] if source in df else []


def _is_replicated(formulas: Entries, subject: Subject) -> bool:
    terms = {*formulas.symbols.sigma2.values(), *formulas.symbols.ms.values()}
    return subject.is_of_residual or any(part in terms for part in nodes(subject.entry) if part.is_Symbol)


def _tested(trial: Trial) -> int:
    return sum(not outcome.fault for outcome in trial.outcomes)


def _word(trial: Trial) -> str:
    return "false" if trial.failure else "proved" if trial.proved else f"true at {_tested(trial)} exact points"


def gaps(trial: Trial) -> list[str]:
    sizes = next((outcome.point.sizes for outcome in trial.outcomes if outcome.fault), None)
    place = ", ".join(f"{size.name} = {value}" for size, value in (sizes or {}).items())
    return (
        [f"As it is written, the claim divides by zero at {place}. It holds wherever it has a value."] if place else []
    )


def counterexample(outcome: Outcome, space: PointSpace, original: Design | Family) -> Counterexample:
    if outcome.claimed and outcome.claimed.height_bits() > _MAX_CLAIMED_DIGITS * 3.32:
        raise InputError(
            f"The claim is wrong, and its value has more than {_MAX_CLAIMED_DIGITS:,} digits, which is the limit. "
            "Check its powers, and the ranges of its sums."
        )
    point, design = outcome.point, space.design_at(outcome.point)
    counts = space.least_counts(point) if design else {}
    values = {
        variable[0][variable[1]] if isinstance(variable, tuple) else variable: value
        for variable, value in point.values.items()
        if not (variable in counts or (design and space.is_count(variable)))
    }
    shown = design or original
    assert isinstance(shown, Design)
    return Counterexample(
        shown,
        Lookup({Symbol(size.name): value for size, value in point.sizes.items()}, str, "size"),
        Lookup(dict(sorted(values.items(), key=lambda pair: str(pair[0]))), str, "symbol"),
        _number(outcome.derived),
        _number(outcome.claimed),
        (f"The claim has no value on this design: {outcome.fault}.",) if outcome.fault else (),
    )


def _number(value: fmpq | None) -> Expr:
    return S.NaN if value is None else Rational(Integer(int(value.p)), int(value.q))


def _written_out(expression: Expr, definitions: Definitions) -> Expr:
    """In the counts and means themselves. A family's totals R, C and G stay."""
    memo: Memo = {}

    def rebuilt(node: Expr, parts: list[Expr]) -> Expr:
        if isinstance(node, Symbol | Indexed):
            meaning = definitions.plain.get(node) if isinstance(node, Symbol) else None
            is_total = meaning is None or any(getattr(p, "base", None) == OCCUPIED_MEAN for p in nodes(meaning))
            return node if is_total else fold(meaning, rebuilt, memo, all_parts)
        return node if all(new is old for new, old in zip(parts, node.args, strict=True)) else node.func(*parts)

    return fold(expression, rebuilt, memo, all_parts)


def _difference_blocks(difference: Expr, formulas: Entries, where: Mapping[str, object]) -> tuple[Block, ...]:
    if difference is S.NaN:
        return ()
    definitions = formulas.printed_names
    parts = nodes(difference)
    used: list[tuple[Expr, Expr]] = []
    for name, meaning in reversed(list(definitions.items())):
        if name in {part for part in parts if isinstance(part, Symbol | Indexed)}:
            used.insert(0, (name, meaning))
            parts += nodes(meaning)
    if len(parts) > _MOST_PRINTED_PARTS:
        return (Prose(("The difference is too long to print. It is in `difference`.",)),)
    short = abbreviate({"claimed − derived": difference}, taken=map(str, [*definitions, *where]))
    used += short.definitions.items()
    return (Equations(tuple(short.shown.items()), "The difference"), *Abbreviated({}, dict(used)).where)
