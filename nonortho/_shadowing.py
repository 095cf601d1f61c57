"""`derive` and `numeric` are names that users give their own scripts, and Python finds those first."""

import sys
from importlib.util import find_spec
from pathlib import Path


def require_own_packages() -> None:
    """Stop with a message that names the file which hides one of our packages."""
    home = Path(__file__).resolve().parent.parent
    for package in ("derive", "numeric"):
        spec = find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve() != (home / package / "__init__.py").resolve():
            message = (
                f"{spec.origin} shadows nonortho's own package {package!r}. "
                f"Rename it, to my_{package} for instance, and start Python again."
            )
            if _is_command_line():
                print(f"Error: {message}", file=sys.stderr)
                raise SystemExit(2)
            raise ImportError(message)


def _is_command_line() -> bool:
    """This runs before the command line's own handling of errors can."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] == "nonortho"
    return Path(program).stem == "nonortho"
