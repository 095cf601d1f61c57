"""The registry of methods. Each file of this folder holds one, as `METHOD`, and `register` adds others."""

from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

from derive.base.errors import InputError, unknown
from derive.base.remedies import call
from derive.engine.recipe import Method

DEFAULT = "type2"
METHODS: dict[str, Method] = {}


def register(method: Method) -> None:
    """Make a method known wherever one is taken by its name."""
    if method.name in METHODS:
        raise InputError(f"There is a method called {method.name!r} already. Give the new one another name.")
    METHODS[method.name] = method


def method_named(name: str | None, cell_means: str = "observations", class_ms: str = "weighted") -> Method:
    """The method with this name, or the default for None, with its options."""
    name = DEFAULT if name is None else name
    if isinstance(name, str) and name in METHODS:
        return replace(METHODS[name], cell_means=cell_means, class_ms=class_ms)
    if name == "henderson3":
        raise InputError(
            "Henderson's Method III is a family of methods, so choose one: 'type1' adjusts each term for those "
            "written before it, and 'type2' for every term that does not contain it."
        )
    if name in ("reml", "ml", "mivque0", "minque"):
        tests = f" For tests at its estimates, use {call('anova', reml=True)}." if name == "reml" else ""
        raise InputError(
            f"{name!r} has no table of mean squares. Use {call('variance_components', method=name)}.{tests}"
        )
    raise unknown("method", name, METHODS)


_shipped = (import_module(f"{__name__}.{module.name}").METHOD for module in iter_modules(__path__))
for _method in sorted(_shipped, key=lambda method: method.place):
    register(_method)
