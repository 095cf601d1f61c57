"""Model formulas as R, lme4, patsy and SAS spell them: text → tokens → terms."""

from collections.abc import Sequence

from derive.base.errors import InputError
from derive.model.syntax import sas
from derive.model.syntax.tokens import ColumnNames, Tokens
from derive.model.syntax.wilkinson import Wilkinson
from derive.model.terms import Formula

MAX_LENGTH = 10_000


def parse(text: str | Formula, columns: ColumnNames | None = None, covariates: Sequence[str] = ()) -> Formula:
    """Read a formula. The text is never run.

    `columns` gives the names that could be factors. It is called only for `.`, and to tell b(a) from a function.
    The variables in `covariates` get slopes, and all others are factors.
    """
    if isinstance(text, Formula):
        return parse(str(text), columns, covariates) if covariates else text
    if not isinstance(text, str):
        raise InputError(f'A formula is text, such as "y ~ a*b + (1|c)", not a {type(text).__name__}.')
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with `*`, `/` or `(a + b + c)^2`."
        )
    if sas.is_sas(Tokens(text)):
        return sas.read(text, columns, covariates)
    return Wilkinson(text, columns, covariates).formula()
