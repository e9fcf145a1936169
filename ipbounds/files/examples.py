"""The worked examples that ship with the package."""

import tomllib
from pathlib import Path

from ipbounds.errors import reject_unknown

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds them inside the package, a checkout beside it.
FOLDER = _PACKAGE / "problems" if (_PACKAGE / "problems").is_dir() else _PACKAGE.parent / "problems"


def example_titles() -> dict[str, str]:
    """What each example is, by name. Problems go by their stem, tables and scripts by their file name."""
    titles = {
        path.stem: tomllib.loads(path.read_text("utf-8")).get("title", "") for path in sorted(FOLDER.glob("*.toml"))
    }
    for pattern, title in (("*.csv", "A table for the examples"), ("*.py", "A script")):
        titles.update((path.name, title) for path in sorted(FOLDER.glob(pattern)))
    return titles


def example_text(name: str) -> str:
    name = name.removesuffix(".toml")
    reject_unknown([name], example_titles(), "example")
    return (FOLDER / (name if "." in name else f"{name}.toml")).read_text("utf-8")
