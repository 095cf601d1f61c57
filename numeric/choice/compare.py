"""Which estimator of the variance components does best on a design."""

from collections.abc import Iterable, Mapping
from typing import Any

from derive.base.errors import InputError, listing
from derive.base.progress import progress, working
from derive.base.remedies import Remedy, option
from derive.engine.equations import gaps
from derive.engine.space import LevelSpace
from derive.methods import METHODS, method_named
from derive.model.model import Model
from numeric.choice.comparison import Comparison
from numeric.choice.estimators import AnovaEstimators, Bound, Estimators, MinqueEstimators
from numeric.choice.inputs import method_name
from numeric.choice.sampling import checked_simulation
from numeric.choice.simulation import Simulated, simulate
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.analysis import numeric_design
from numeric.mixed.sigma2 import ComponentGrid

_SIMULATED = ("reml", "ml")
_QUICK_LEVELS = 3_000


@working("Comparing methods")
def compare(
    design: object,
    sigma2: Mapping[str, Any],
    formula: str | None = None,
    methods: str | Iterable[str] | None = None,
    *,
    weights: Mapping[str, float] | None = None,
    replicates: int = 2_000,
    seed: int = 0,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> Comparison:
    """The exact bias, variance and mean square error of each method, when the components are `sigma2`.

    `sigma2` maps every component to a number, or to an array: arrays broadcast to a grid.
    `methods` defaults to "type1" to "type3", "henderson1", "unweighted", "unweighted-approx" and "mivque0",
    with "minque" where its `weights` are given. One that does not apply to the design is left out, with a note.
    "reml" and "ml" may be named too. They are simulated, on `replicates` data sets drawn from `seed`.
    """
    model = Model.of(numeric_design(design), formula)
    grid = ComponentGrid.of(sigma2, model.components)
    recipes = {name: method_named(name, cell_means, class_ms) for name in METHODS}
    replicates, seed = checked_simulation(replicates, seed)
    names = _names(methods, weights is not None)
    prior = None if weights is None else ComponentGrid.point(weights, model.components, "weights")
    space = LevelSpace(model, FloatAlgebra())
    exact: dict[str, Estimators] = {}
    notes = list(model.notes)
    refusals: dict[str, list[str]] = {}
    if methods is None and (reason := _why_slow(model)):
        refusals[reason] = [name for name in names if name in METHODS and METHODS[name].inverts_largest]
        names = [name for name in names if name not in refusals[reason]]
    try:
        bound = Bound(model)
    except InputError as error:
        bound = None
        notes.append(f"There is no bound, and so no efficiency. {error}")
        refusals[str(error)] = [name for name in names if name not in METHODS]
        names = [name for name in names if name in METHODS]

    variances = {}
    for name in progress([name for name in names if name not in _SIMULATED], "Comparing methods"):
        try:
            estimators: Estimators
            if name in METHODS:
                estimators = AnovaEstimators(space, recipes[name])
                notes += gaps(estimators.analysis)
            else:
                estimators = MinqueEstimators(model, prior if name == "minque" else None)
            variances[name], exact[name] = estimators.variance(grid.points), estimators
        except InputError as error:
            refusals.setdefault(str(error), []).append(name)
    simulated: dict[str, Simulated] = {
        name: simulate(model, name, grid.points, replicates, seed) for name in names if name in _SIMULATED
    }
    left_out = [f"Left out: {listing(names)}. {reason}" for reason, names in refusals.items() if names]
    if not exact and not simulated:
        raise InputError("\n".join(["No method that was asked for applies to this design.", *left_out]))
    if prior is not None:
        values = (f"{u} = {weight:g}" for u, weight in zip(model.components, prior, strict=True))
        notes.append(f"The weights of minque are {listing(values, len(prior))}.")
    notes += _simulation_notes(simulated, replicates, seed)
    return Comparison(model, grid, exact, variances, simulated, bound, dict.fromkeys([*left_out, *notes]))


def _names(methods: Any, has_weights: bool) -> list[str]:
    if methods is None:
        methods = [*(name for name, method in METHODS.items() if method.is_compared), "mivque0"]
    choices = (*METHODS, "mivque0", "minque", *_SIMULATED)
    given = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    names = [method_name(name, choices) for name in given]
    if "minque" in names and not has_weights:
        raise InputError(
            f"minque needs {option('weights')}: a guess at each component, given as {option('sigma2')} is."
        )
    if not names:
        raise InputError(f"{option('methods')} is empty. Leave it out, or choose from {listing(choices, 16, 'or')}.")
    return list(dict.fromkeys(names + ["minque"] * has_weights))


def _why_slow(model: Model) -> str | None:
    for term in model.terms:
        if (classes := model.classes(term)).size > _QUICK_LEVELS and not classes.is_finest:
            return (
                f"With {classes.size:,} levels of {term.name} they may take minutes. Name them in {option('methods')}."
            )
    return None


def _simulation_notes(simulated: Mapping[str, Simulated], replicates: int, seed: int) -> Iterable[str]:
    if simulated:
        yield (
            f"The figures for {listing(simulated)} are simulated, on {replicates:,} data sets from seed {seed}, and "
            f"have standard errors in {Remedy('`se`', 'the output of --format json')}. The others are exact."
        )
    for name, result in simulated.items():
        if result.unconverged:
            yield f"{result.unconverged:,} of the {name} fits did not converge. Their last values are used."
