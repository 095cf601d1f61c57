"""What a command adds to its table on request: means, effects, comparisons, contrasts, intervals and predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from derive.base.errors import InputError
from derive.base.remedies import flag_of
from nonortho.cli.options import flag, option
from nonortho.cli.values import assignments, items, number, numbers

_PANEL = "Estimates"
_WEIGHTS = "sire=1,-1,0"
_GOES_WITH = {
    "constraints": "effects",
    "scale": "lsmeans",
    "by": "pairwise",
    "control": "pairwise",
    "adjust": "pairwise",
    "alpha": "pairwise",
    "degree": "polynomials",
    "values": "polynomials",
    "estimate_method": "estimate",
}

# Results by their kind, and then by the term or the text that asked for them.
Found = dict[str, dict[str, Any]]


def _terms(what: str) -> Any:
    return option(_PANEL, f"{what} Repeatable.", "TERM")


@dataclass(frozen=True)
class _Requests:
    level: Annotated[float, option(_PANEL, "The confidence level; 0.95 unless given.", "LEVEL")] = 0.95

    def __post_init__(self) -> None:
        for setting, request in _GOES_WITH.items():
            if getattr(self, setting, None) != getattr(type(self), setting, None) and not getattr(self, request):
                raise InputError(f"{flag_of(setting)} goes with --{request}. Give that too, or leave it out.")

    def of(self, analysis: Any) -> Found:
        return {kind: results for kind, results in self._all(analysis).items() if results}

    def _all(self, analysis: Any) -> Found:
        raise NotImplementedError


@dataclass(frozen=True)
class ComponentOptions(_Requests):
    """What any analysis with variance components can add."""

    intervals: Annotated[
        str | None, option(_PANEL, "Standard errors and limits for the components: mls or satterthwaite.", "KIND")
    ] = None
    estimate: Annotated[
        list[str] | None, option(_PANEL, 'A function of the components, as in "4*sire/total". Repeatable.', "TEXT")
    ] = None
    estimate_method: Annotated[
        str | None, option(_PANEL, "Its interval: pivotal, mls or satterthwaite; the best unless given.", "KIND")
    ] = None
    blups: Annotated[list[str] | None, _terms("The predicted effects of a random term.")] = None

    def _all(self, analysis: Any) -> Found:
        return {
            "intervals": {kind: analysis.component_ci(self.level, kind) for kind in items(self.intervals)},
            "estimates": {
                text: analysis.estimate(text, self.level, self.estimate_method) for text in self.estimate or []
            },
            "blups": {term: analysis.blups(term, self.level) for term in items(self.blups)},
        }


@dataclass(frozen=True)
class MeansOptions(_Requests):
    """What any analysis with least-squares means can add."""

    lsmeans: Annotated[list[str] | None, _terms("Least-squares means of a fixed term.")] = None
    scale: Annotated[str, option(_PANEL, "original transforms the means of log(y) back.", "SCALE")] = "model"
    pairwise: Annotated[list[str] | None, _terms("All differences of a term's means, with letter groups.")] = None
    by: Annotated[str | None, option(_PANEL, "Compare within each level of this factor.", "TERM")] = None
    control: Annotated[str | None, option(_PANEL, "Compare with this level only, by Dunnett's test.", "LEVEL")] = None
    adjust: Annotated[
        str | None, option(_PANEL, "tukey (the default), dunnett, duncan, holm, bonferroni or none.", "NAME")
    ] = None
    alpha: Annotated[float, option(_PANEL, "The size of the pairwise tests; 0.05 unless given.", "SIZE")] = 0.05
    contrast: Annotated[
        list[str] | None,
        option(
            _PANEL,
            f'As in {_WEIGHTS}; a product, "a=1,-1;b=1,0,-1"; on cells, a:b=1,0,0,-1; or a joint test, '
            '"a=1,-1,0|0,1,-1". Repeatable.',
            "WEIGHTS",
        ),
    ] = None
    polynomials: Annotated[list[str] | None, _terms("Orthogonal polynomials in a term's levels.")] = None
    degree: Annotated[int | None, option(_PANEL, "The polynomials' highest degree.", "N")] = None
    values: Annotated[
        list[str] | None, option(_PANEL, "Numbers for levels that are words, as in dose=0,1,4.", "VALUES")
    ] = None

    @property
    def _at(self) -> dict[str, object]:
        """The keyword that holds the covariates, if any."""
        return {}

    def _all(self, analysis: Any) -> Found:
        at = self._at
        return {
            "lsmeans": {t: analysis.lsmeans(t, self.level, scale=self.scale, **at) for t in items(self.lsmeans)},
            "pairwise": {
                term: analysis.pairwise(term, self.adjust, self.alpha, by=self.by, control=self._control(term), **at)
                for term in items(self.pairwise)
            },
            "contrasts": {text: analysis.contrast(_rows(text), **at) for text in self.contrast or []},
            "polynomials": {
                t: analysis.polynomials(t, self.degree, self._values(t), **at) for t in items(self.polynomials)
            },
        }

    def _control(self, term: str) -> str | list[str] | None:
        return items(self.control) if self.control and ":" in term else self.control

    def _values(self, term: str) -> dict[str, list[float]] | None:
        """Those of this term's factors. A name that is in none of the terms is kept, to be refused."""
        others = {factor for listed in items(self.polynomials) for factor in items(listed, ":")} - set(items(term, ":"))
        typed = _vectors(self.values, "--values")
        return {factor: vector for factor, vector in typed.items() if factor not in others} or None


@dataclass(frozen=True)
class Estimates(ComponentOptions, MeansOptions):
    """What anova can add besides."""

    effects: Annotated[list[str] | None, _terms("The constants of a fixed term.")] = None
    constraints: Annotated[
        list[str] | None,
        option(_PANEL, "On the effects: sum (the default), weighted, or each of your own, as in sire=0,0,1.", "KIND"),
    ] = None

    slopes: Annotated[bool, flag("--slopes", "The covariates' slopes.", _PANEL)] = False
    at: Annotated[
        list[str] | None,
        option(_PANEL, "Take the means here, as in base=50, and not at the covariates' means.", "VALUES"),
    ] = None

    @property
    def _at(self) -> dict[str, object]:
        if self.at and not (self.lsmeans or self.pairwise or self.contrast or self.polynomials):
            raise InputError("--at goes with --lsmeans, --pairwise, --contrast or --polynomials. Give one of them too.")
        typed = assignments(items(self.at), "--at", "base=50")
        return {"at": {name: number(text, "--at") for name, text in typed.items()}} if typed else {}

    def _all(self, analysis: Any) -> Found:
        means = MeansOptions._all(self, analysis)
        return {
            **super()._all(analysis),
            "slopes": {"all": analysis.slopes} if self.slopes else {},
            "lsmeans": means.pop("lsmeans"),
            "effects": {term: analysis.effects(term, self._constraints) for term in items(self.effects)},
            **means,
        }

    @property
    def _constraints(self) -> Any:
        typed = self.constraints or ["sum"]
        is_named = len(typed) == 1 and "=" not in typed[0]
        return typed[0] if is_named else [_vectors(text, "--constraints") for text in typed]


def _vectors(typed: str | list[str] | None, flag: str) -> dict[str, list[float]]:
    return {factor: numbers(text, flag) for factor, text in assignments(items(typed, ";"), flag, _WEIGHTS).items()}


def _rows(typed: str) -> dict[str, list[list[float]]]:
    given = assignments(items(typed, ";"), "--contrast", _WEIGHTS)
    return {term: [numbers(row, "--contrast") for row in text.split("|")] for term, text in given.items()}


def plain(found: Found) -> dict[str, object]:
    """For JSON. A mean, an effect or a prediction is [estimate, SE]; `details` holds each result in full."""
    values: dict[str, Any] = {
        kind: {
            term: {level: [row.estimate, row.se] for level, row in rows.items() if row.estimable}
            for term, rows in found[kind].items()
        }
        for kind in ("lsmeans", "effects", "blups")
        if kind in found
    }
    if "lsmeans" in found:
        values["lsmeans_not_estimable"] = {
            term: [level for level, row in rows.items() if not row.estimable] for term, rows in found["lsmeans"].items()
        }
    if "effects" in found:
        intercept = next(iter(found["effects"].values())).intercept
        values["intercept"] = [intercept.estimate, intercept.se]
    if "estimates" in found:
        values["estimates"] = {text: result.to_dict() for text, result in found["estimates"].items()}
    if "slopes" in found:
        values["slopes"] = {
            name: {level: [own.estimate, own.se] for level, own in row.items()}
            if isinstance(row, Mapping)
            else [row.estimate, row.se]
            for name, row in found["slopes"]["all"].items()
        }
    if "polynomials" in found:
        values["polynomial_ss"] = {
            term: {name: row.ss for name, row in rows.items()} for term, rows in found["polynomials"].items()
        }
    return values | ({"details": found} if found else {})


def standard_errors(analysis: Any) -> dict[str, object]:
    """For JSON. A design may be too large for these and not for the rest."""
    try:
        return {"component_se": analysis.component_se}
    except InputError as error:
        return {"component_se": None, "component_se_error": str(error)}
