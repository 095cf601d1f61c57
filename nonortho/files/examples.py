"""The data sets that come with the package."""

from pathlib import Path

from derive.base.errors import unknown

PREFIX = "example:"
_FOLDER = Path(__file__).parents[1] / "examples"


def example_path(name: str) -> Path:
    paths = {path.stem: path for path in sorted(_FOLDER.glob("*.csv"))}
    if not isinstance(name, str) or name not in paths:
        raise unknown("example", name, paths)
    return paths[name]
