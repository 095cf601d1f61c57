"""Exact expected mean squares."""

from derive.evaluate.derivations import derivation_of
from derive.methods import method_named
from derive.results.formulas import remembered
from derive.results.table import EmsTable


@remembered
def ems(
    design: object,
    formula: str | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The exact table of expected mean squares of a Design, or its closed form for a Family.

    `formula` is as in lme4, such as "A + (1|B) + (1|A:B)"; None is the full factorial, all random.
    `method` is "type1", "type2" (the default), "type3", "henderson1", "henderson2", "koch", "unweighted",
    "unweighted-approx" or "unweighted-scaled".
    `restricted` makes random interactions sum to zero over their fixed factors, as in many textbooks.
    With classes within cells, the unweighted methods take a cell's mean from its "observations" or its "classes"
    (`cell_means`), and the classes' own mean square "weighted" by their sizes or "unweighted" (`class_ms`).
    """
    return EmsTable(derivation_of(design, formula, method_named(method, cell_means, class_ms), restricted))
