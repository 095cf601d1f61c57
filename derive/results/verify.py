"""Check a page of algebra on a design or a family."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from derive.base.errors import InputError
from derive.claims.page.check import PageCheck
from derive.claims.page.document import Document
from derive.claims.page.verdict import PageVerdict
from derive.claims.statistics import Statistics
from derive.closed.derivation import with_classes
from derive.closed.space import model_of
from derive.methods import method_named
from derive.model.design import Design, as_design
from derive.model.family import Family
from derive.model.model import Model
from derive.model.syntax import parse
from derive.results.ems import ems
from derive.results.missing import missing_values


def verify(
    design: Any,
    page: str | Sequence[object],
    formula: str | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    where: Mapping[str, object] | None = None,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> PageVerdict:
    """Check a page of algebra, line by line, on a Design or a Family.

    `page` is one text, in plain spellings or LaTeX, or a list of lines. A line whose left side is a new name defines
    it. Any other is an equation or a chain, and one that opens with `=` goes on from the last. `where` holds further
    abbreviations. The other arguments are as for `ems`, and say what MS_A, σ̂²_A and E(…) mean.
    """
    try:
        conventions = {"cell_means": cell_means, "class_ms": class_ms}
        return verify_document(
            design, Document(page), formula, method, restricted=restricted, where=where, **conventions
        )
    except InputError as error:
        # The kinds of InputError that the checker tells apart mean nothing to users.
        raise InputError(str(error)) from None


def verify_document(
    design: Any,
    document: Document,
    formula: str | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    where: Mapping[str, object] | None = None,
    **conventions: str,
) -> PageVerdict:
    method_named(method, **conventions)

    def setting(given: Design | Family, is_restricted: bool) -> Statistics:
        whole: Design | Family
        if isinstance(given, Family):
            whole = with_classes(given, given.formula if formula is None else parse(formula))
            model, has_empty = model_of(whole, formula, is_restricted), bool(given.empty)
        else:
            whole, model = given, Model.of(given, formula, is_restricted)
            has_empty = not given.is_nested and len(given.codes) < math.prod(given.shape)

        def table() -> Any:
            return ems(given, formula, method, restricted=is_restricted, **conventions)

        def fill(cells: Sequence[object] | None) -> Any:
            return missing_values(given, None if whole != given else formula, cells)

        return Statistics(whole, model.formula, is_restricted, table, fill if has_empty else None)

    design = design if isinstance(design, Family) else as_design(design)
    return PageCheck(document, setting, design, restricted, {} if where is None else where).verdict()
