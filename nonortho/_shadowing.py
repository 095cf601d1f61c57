"""`derive` and `numeric` are names that users give their own scripts, and Python finds those first."""

from importlib.util import find_spec
from pathlib import Path


def require_own_packages() -> None:
    """Raise an ImportError that names the file which hides one of our packages."""
    home = Path(__file__).resolve().parent.parent
    for package in ("derive", "numeric"):
        spec = find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve() != home / package / "__init__.py":
            raise ImportError(
                f"{spec.origin} shadows nonortho's own package {package!r}. "
                f"Rename it, to my_{package} for instance, and start Python again."
            )
