"""Formulas as text that stands alone: a LaTeX document, or a function in Python, R or C."""

from derive.base.errors import unknown
from derive.codegen.builder import compile_program
from derive.codegen.c import C
from derive.codegen.python import Python
from derive.codegen.r import R
from derive.codegen.signature import Signature
from derive.codegen.writer import SourceWriter
from derive.model.entries import Entries

_WRITERS: dict[str, type[SourceWriter]] = {"python": Python, "r": R, "c": C}


def export(formulas: Entries, language: str) -> str:
    """The code defines one function, `formulas`, which takes the arguments that the entries need."""
    name = language.lower() if isinstance(language, str) else None
    if name not in _WRITERS:
        raise unknown("language", language, ["latex", *_WRITERS])
    program = compile_program(formulas)
    return _WRITERS[name](program, Signature(formulas, program)).source()
