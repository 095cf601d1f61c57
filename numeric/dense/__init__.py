"""The check on the engine: N × N matrices, written from the definitions, with none of its linear algebra."""

from derive.base.errors import InputError
from derive.methods import method_named
from derive.model.model import Model
from derive.results.formulas import remembered
from derive.results.table import EmsTable
from numeric.dense.derivation import DenseTraces
from numeric.floats.analysis import numeric_design

MAX_OBSERVATIONS = 2_000
MAX_PARAMETERS = 4_000
# A few N × N matrices are held for each source.
MAX_STORED_VALUES = 10**8


@remembered
def dense_ems(
    design: object,
    formula: str | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The table that `ems` gives, with the same arguments, from the traces of N × N matrices in floats."""
    model = Model.of(numeric_design(design), formula, restricted)
    observations = int(model.design.cell_counts.sum())
    sizes = {
        "observations": (observations, min(MAX_OBSERVATIONS, int((MAX_STORED_VALUES / len(model.sources)) ** 0.5))),
        "parameters": (sum(model.classes(term).size for term in model.terms), MAX_PARAMETERS),
    }
    for name, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(
                f"dense_ems builds N × N matrices, so for this model it is limited to {limit:,} {name}, and there "
                f"are {size:,}. Use numeric_ems, which gives the same table at any size."
            )
    return EmsTable(DenseTraces(model, method_named(method, cell_means, class_ms)))
