"""What is timed. A job prepares its input, and returns the call to time; that call returns its answers by name."""

import importlib.util
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import linalg, sparse
from workloads import load, poisson_counts

import nonortho as no
from numeric.floats.threads import SCIPY

Answers = dict[str, float]
Call = Callable[[], Answers]


def _absorb_and_invert(rows: np.ndarray, columns: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> Answers:
    """The smaller factor's adjusted sum of squares, from the cells, through the inverse of its reduced matrix."""
    name = "B"
    if rows.max() < columns.max():
        rows, columns, name = columns, rows, "A"
    row_counts = np.bincount(rows, counts)
    incidence = sparse.csr_array((counts / np.sqrt(row_counts)[rows], (rows, columns)))
    if incidence.nnz > 0.1 * np.prod(incidence.shape):
        incidence = incidence.toarray()
    reduced = np.diag(np.bincount(columns, counts)) - incidence.T @ incidence
    adjusted = np.bincount(columns, totals - counts * (np.bincount(rows, totals) / row_counts)[rows])[1:]
    # The floor gets the same care over threads as the product, or it would take several times as long.
    with SCIPY.on_one_thread():
        inverse = linalg.inv(reduced[1:, 1:])
    return {f"ss {name}": float(adjusted @ inverse @ adjusted)}


def floor(workload: str) -> Call:
    """Group the rows into cells, absorb the larger factor, and invert the smaller one's reduced matrix."""
    data = load(workload).columns

    def call() -> Answers:
        rows, columns = (np.unique(data[factor], return_inverse=True)[1] for factor in "AB")
        width = columns.max() + 1
        keys, cells = np.unique(rows * width + columns, return_inverse=True)
        return _absorb_and_invert(keys // width, keys % width, np.bincount(cells), np.bincount(cells, data["y"]))

    return call


def bare_floor(workload: str) -> Call:
    """The same, but handed labels that are already 0, 1, 2, …, and counting into the whole table without a sort."""
    data = load(workload).columns
    rows, columns = (np.unique(data[factor], return_inverse=True)[1] for factor in "AB")
    width = columns.max() + 1

    def call() -> Answers:
        cells = rows * width + columns
        counts, totals = np.bincount(cells), np.bincount(cells, data["y"])
        keys = np.flatnonzero(counts)
        return _absorb_and_invert(keys // width, keys % width, counts[keys], totals[keys])

    return call


def anova(workload: str, method: str, errors: str = "") -> Call:
    data = load(workload)

    def call() -> Answers:
        result = no.anova(data.columns, data.formula, method=method)
        parts = {"ss": result.ss, "component": result.components} | ({"se": result.component_se} if errors else {})
        return {f"{kind} {name}": value for kind, part in parts.items() for name, value in part.items()}

    return call


def with_covariates(workload: str, method: str) -> Call:
    """Three covariates, one of them near 10⁷."""
    data = load(workload)
    values = np.random.default_rng(4).normal(size=(3, len(data.columns["y"]))) + np.array([[0], [50], [1e7]])
    columns, names = data.columns | dict(zip("uvw", values, strict=True)), list("uvw")
    formula = data.formula.replace("~", "~ u + v + w +")
    return lambda: dict(no.anova(columns, formula, method, covariates=names).components)


def _many_responses() -> tuple[dict[str, np.ndarray], np.ndarray]:
    draw = np.random.default_rng(5)
    columns = {name: draw.integers(levels, size=500) for name, levels in zip("abc", (3, 4, 25), strict=True)}
    return columns, draw.normal(size=(500, 10_000))


def manova(method: str) -> Call:
    columns, responses = _many_responses()

    def call() -> Answers:
        result = no.manova(columns, responses, "a*b + (1|c)", method)
        return {"p": float(result.p["a"][-1]), "c": float(result.components["c"][-1])}

    return call


def last_response(method: str) -> Call:
    columns, responses = _many_responses()

    def call() -> Answers:
        result = no.anova(columns | {"y": responses[:, -1]}, "y ~ a*b + (1|c)", method)
        return {"p": result.p["a"], "c": result.components["c"]}

    return call


def square_product() -> Call:
    responses, square = _many_responses()[1], np.random.default_rng(6).normal(size=(500, 500))
    return lambda: {"last": float((square @ responses)[-1, -1])}


def reml(workload: str) -> Call:
    data = load(workload)
    return lambda: {"-2 log L": no.variance_components(data.columns, data.formula, method="reml").minus2loglik}


def components(workload: str, method: str, errors: str = "") -> Call:
    data = load(workload)

    def call() -> Answers:
        result = no.variance_components(data.columns, data.formula, method)
        answers = {f"component {name}": value for name, value in result.components.items()}
        return answers | ({f"se {name}": value for name, value in result.component_se.items()} if errors else {})

    return call


def gpboost(workload: str) -> Call:
    """By ML, with its iterative methods. They are quicker than its Cholesky factorisation even on InstEval."""
    import gpboost

    data = load(workload).columns

    def call() -> Answers:
        groups = np.column_stack([data["A"], data["B"]])
        model = gpboost.GPModel(group_data=groups, matrix_inversion_method="iterative")
        model.fit(data["y"], X=np.ones(len(data["y"])))
        estimates = np.ravel(model.get_cov_pars(format_pandas=False)).tolist()
        return dict(zip(["component Residual", "component A", "component B"], estimates, strict=True))

    return call


def mixedlm(workload: str) -> Call:
    import mixedlm
    import pandas as pd

    data = load(workload)
    frame = pd.DataFrame(data.columns)
    return lambda: {"-2 log L": float(mixedlm.lmer(data.formula, frame).deviance)}


def _in_r(workload: str, packages: str, job: str, names: list[str]) -> Call:
    """R times the job itself, without its start or the reading of the file. A quick job gets the best of 20 runs.

    It is given its processor time where that is the less, so that other work on the machine does not count against it.
    """
    data = load(workload)
    script = (
        f"for (p in c({packages})) suppressMessages(library(p, character.only = TRUE));"
        "d <- read.csv(commandArgs(TRUE)[1]); for (f in setdiff(names(d), 'y')) d[[f]] <- factor(d[[f]]);"
        f"f <- {data.formula}; t <- c(); while (length(t) < 20 && sum(t) < 5)"
        f" {{s <- system.time(answers <- suppressMessages({{{job}}})); t <- c(t, min(s[[3]], s[[1]] + s[[2]]))}};"
        "cat(min(t), format(answers, digits = 15))"
    )

    def call() -> Answers:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data.csv")
            table = np.column_stack(list(data.columns.values()))
            np.savetxt(path, table, "%.17g", ",", header=",".join(data.columns), comments="")
            printed = subprocess.check_output(["Rscript", "-e", script, path], text=True).split()
        return dict(zip(["seconds", *names], map(float, printed), strict=True))

    return call


def lme4(workload: str) -> Call:
    return _in_r(workload, "'lme4'", "REMLcrit(lmer(f, d, control = lmerControl(calc.derivs = FALSE)))", ["-2 log L"])


_TESTED = ["F of A", "F of B", "F of A:B", "df of B", "difference", "its SE", "its df"]


def reml_tests(workload: str, ddf: str) -> Call:
    """The Type III table, and Tukey's comparisons of A."""
    data = load(workload)

    def call() -> Answers:
        result = no.anova(data.columns, data.formula, "type3", reml=True, ddf=ddf)
        pair = result.pairwise("A")[1, 2]
        return dict(
            zip(_TESTED, [*result.f.values(), result.den_df["B"], pair.estimate, pair.se, pair.df], strict=True)
        )

    return call


def lmertest(workload: str, ddf: str) -> Call:
    job = (
        f"m <- lmer(f, d, control = lmerControl(calc.derivs = FALSE)); a <- anova(m, ddf = '{ddf.title()}');"
        f"e <- emmeans(m, 'A', lmer.df = '{ddf}', lmerTest.limit = Inf, pbkrtest.limit = Inf); p <- summary(pairs(e));"
        "c(a[['F value']], a['B', 'DenDF'], p$estimate[1], p$SE[1], p$df[1])"
    )
    return _in_r(workload, "'lmerTest', 'pbkrtest', 'emmeans'", job, _TESTED)


def statsmodels(workload: str) -> Call:
    """Main effects only: with empty cells, its Type II table for the full model is not the right one."""
    import pandas as pd
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    frame = pd.DataFrame(load(workload).columns)

    def call() -> Answers:
        table = anova_lm(ols("y ~ A + B", frame.astype({"A": "category", "B": "category"})).fit(), typ=2)
        return {f"ss {factor}": float(table["sum_sq"][factor]) for factor in "AB"}

    return call


def generalizit(workload: str) -> Call:
    import pandas as pd
    from generalizit import GeneralizIT

    frame = pd.DataFrame(load(workload).columns).rename(columns=str.lower)
    replicate = frame.groupby(["a", "b"]).cumcount()
    design = "r:(a x b)" if replicate.any() else "a x b"
    if replicate.any():
        frame["r"] = replicate

    def call() -> Answers:
        study = GeneralizIT(data=frame, design_str=design, response="y")
        study.calculate_anova()
        return {f"component {f.upper()}": float(study.design.anova_table["Variance"][f]) for f in "ab"}

    return call


def _million_designs(kind: str) -> tuple[no.Formulas, np.ndarray]:
    counts = np.random.default_rng(3).integers(1, 10, (1_000_000, 4, 4)).astype(kind)
    counts[:, 0, 0] = 0
    return no.ems(no.Design.symbolic((4, 4), empty=[(1, 1)]), method="unweighted").k, counts


def compiled_k(kind: str) -> Call:
    k, counts = _million_designs(kind)
    compiled = no.lambdify(k)
    return lambda: {name: float(values[-1]) for name, values in compiled(counts).items()}


def matrix_product(kind: str) -> Call:
    """`(1/n) @ W` on the occupied cells, with nothing checked."""
    k, counts = _million_designs(kind)
    names = ["K1", "K3", "K5"]
    weights = np.array([[float(k[name].coeff(1 / n)) for name in names] for n in k.design.n.values()])
    occupied = np.ascontiguousarray(counts.reshape(-1, 16)[:, 1:])
    return lambda: dict(zip(names, ((1 / occupied) @ weights)[-1].tolist(), strict=True))


def _million_hierarchies() -> np.ndarray:
    """Each has 2 to 5 groups of 1 to 4 subgroups, with two or more in the first, and is padded with zeros."""
    rng = np.random.default_rng(3)
    subgroups = rng.integers(1, 5, (1_000_000, 5)) * (np.arange(5) < rng.integers(2, 6, (1_000_000, 1)))
    subgroups[:, 0] = np.maximum(subgroups[:, 0], 2)
    return rng.integers(1, 10, (1_000_000, 5, 4)) * (np.arange(4) < subgroups[..., None])


def compiled_nested() -> Call:
    counts, compiled = _million_hierarchies(), no.lambdify(no.ems(no.Family.unbalanced("A/B")))
    places = {"k1": ("A:B", "A:B"), "k2": ("A", "A:B"), "k3": ("A", "A")}

    def call() -> Answers:
        found = compiled(counts)
        return {name: float(found[place].mean()) for name, place in places.items()}

    return call


def nested_by_hand() -> Call:
    """Ganguli's three coefficients, by einsum on blocks that fit in the cache, with nothing checked."""
    counts = _million_hierarchies()

    def coefficients(n: np.ndarray) -> np.ndarray:
        groups, squares = np.einsum("dij->di", n), np.einsum("dij,dij->di", n, n)
        total, a, b = np.einsum("di->d", groups), np.einsum("di->d", np.sign(groups)), np.einsum("dij->d", np.sign(n))
        within = np.einsum("di->d", squares / np.maximum(groups, 1))
        k2 = (within - np.einsum("di->d", squares) / total) / (a - 1)
        k3 = (total - np.einsum("di,di->d", groups, groups) / total) / (a - 1)
        return np.array([(total - within) / (b - a), k2, k3])

    def call() -> Answers:
        found = np.hstack([coefficients(counts[at : at + 4096]) for at in range(0, len(counts), 4096)])
        return dict(zip(["k1", "k2", "k3"], found.mean(axis=1).tolist(), strict=True))

    return call


def exact_k(size: str) -> Call:
    counts = poisson_counts(int(size), int(size))
    return lambda: {"K2": float(no.ems(no.Design(counts), method="unweighted").k["K2"])}


def flint_inverse(size: str) -> Call:
    """FLINT inverts C + J/a, where C is the occupancy's reduced matrix. Then K2 = b/(a − 1) · (trace − 1)."""
    from flint import fmpq, fmpq_mat

    levels = int(size)
    occupancy = (poisson_counts(levels, levels) > 0).astype(int)
    shares = fmpq_mat([[fmpq(int(w), int(column.sum())) for w in column] for column in occupancy.T])
    reduced = fmpq_mat(np.diag(occupancy.sum(axis=1)).tolist()) - fmpq_mat(occupancy.tolist()) * shares
    reduced += fmpq_mat(levels, levels, [fmpq(1, levels)] * levels**2)

    def call() -> Answers:
        inverse = reduced.inv()
        return {"K2": levels / (levels - 1) * (sum(float(inverse[i, i]) for i in range(levels)) - 1)}

    return call


SYMBOLIC: dict[str, Callable[[], no.Formulas]] = {
    "4 × 4, type2": lambda: no.ems(no.Design.symbolic((4, 4))),
    "4 × 4 × 4, unweighted": lambda: no.ems(no.Design.symbolic((4, 4, 4)), method="unweighted"),
    "30 × 30 with an empty cell, unweighted": lambda: no.ems(
        no.Design.symbolic((30, 30), [(1, 1)]), None, "unweighted"
    ),
    "a × b with M empty cells in a row": lambda: no.ems(no.Family.same_row(), method="unweighted"),
    "a × b with six empty cells": lambda: no.ems(no.Family([(i, i) for i in range(1, 7)]), method="unweighted"),
}


def symbolic(name: str) -> Call:
    """Only the first run counts, because later ones would find its parts in caches."""
    no.ems(no.Family(), method="unweighted")
    start = time.perf_counter()
    SYMBOLIC[name]()
    seconds = time.perf_counter() - start
    return lambda: {"seconds": seconds}


def _unbalanced(structure: str, method: str | None = None, formula: str | None = None) -> Callable[[], no.EmsTable]:
    return lambda: no.ems(no.Family.unbalanced(structure), formula, method)


def _lost_plot(family: no.Family, formula: str | None = None) -> no.Formulas:
    return no.missing_values(family, formula, [(1,) * len(family.factors)])


CLOSED: dict[str, Callable[[], no.Formulas]] = {
    "one-way": _unbalanced("A"),
    "one-way, unweighted": _unbalanced("A", "unweighted"),
    "two-fold nested": _unbalanced("A/B"),
    "two-fold nested, unweighted": lambda: no.ems(
        no.Family.unbalanced("A/B"), None, "unweighted", cell_means="classes"
    ),
    "three-fold nested": _unbalanced("A/B/C"),
    "a × b, any empty cells, henderson1": _unbalanced("A*B", "henderson1"),
    "a × b, any empty cells, no interaction, type2": _unbalanced("A*B", "type2", "(1|A) + (1|B)"),
    "a × b, any empty cells, type1": _unbalanced("A*B", "type1"),
    "a × b, any empty cells, type2": _unbalanced("A*B", "type2"),
    "a × b, no empty cell, type3": lambda: no.ems(no.Family(), method="type3"),
    "a × b, no empty cell, unweighted": lambda: no.ems(no.Family(), method="unweighted"),
    "a × b × c, no empty cell, unweighted": lambda: no.ems(no.Family(factors=list("ABC")), method="unweighted"),
    "a × b × c, any empty cells, henderson1": _unbalanced("A*B*C", "henderson1"),
    "Latin square": lambda: no.ems(no.Family.latin_square(list("RCT"))),
    "split-plot": lambda: no.ems(no.Family.balanced(list("RAB")), "A*B + (1|R) + (1|R:A)"),
    "a lost plot of a Graeco-Latin square": lambda: _lost_plot(no.Family.latin_square(list("RCTL"))),
    "a lost plot of a split-plot": lambda: _lost_plot(no.Family.balanced(list("RAB")), "R*A + A*B"),
}


def closed(name: str) -> Call:
    """A first run only, as for `symbolic`. The variances are those of all the estimators, or the lost plot's bias."""
    no.ems(no.Family.balanced(["X"]))
    start = time.perf_counter()
    table = CLOSED[name]()
    dict(table)
    derived = time.perf_counter()
    dict(table.variance if isinstance(table, no.EmsTable) else table.bias)
    variances = time.perf_counter() - derived
    return lambda: {"seconds": derived - start, "variances": variances}


def is_installed(name: str) -> bool:
    if name not in ("lme4", "lmerTest", "pbkrtest", "emmeans"):
        return importlib.util.find_spec(name) is not None
    check = ["Rscript", "-e", f"library({name})"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0
