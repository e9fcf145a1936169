"""Reading a problem from TOML. The file is data: nothing in it is ever run."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError, located, reject_unknown
from ipbounds.files.text import read_text
from ipbounds.files.toml import parse_toml
from ipbounds.formula.parser import parse_definitions
from ipbounds.model.problem import Problem

FORMAT_VERSION = 1
MOST_BYTES = 5_000_000
_KEYS = (
    *("title", "target_beta", "target_pf", "correlation", "unknown_dependence", "expectations", "format"),
    *("variables", "define", "modes", "system", "life", "columns", "frame"),
)


def load(path: str | PathLike[str]) -> Problem:
    """The problem in a TOML file. Paths in it are taken from the file's folder."""
    text = read_text(Path(path), limit=MOST_BYTES)
    with located(str(path)):
        return _problem(parse_toml(text), Path(path).parent)


def _problem(table: dict[str, Any], folder: Path) -> Problem:
    version = table.pop("format", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"format {version!r} needs a newer ipbounds; this one reads format {FORMAT_VERSION}")
    reject_unknown(table, _KEYS)
    for section in ("variables", "define", "modes", "life", "columns", "frame"):
        if not isinstance(table.get(section, {}), dict):
            raise InputError(f"{section} must be a table, headed [{section}]")
    _check_top_level_keys(table)
    if "frame" in table:
        table["modes"] = _with_frame(table.get("modes", {}), table.pop("frame"), table.get("define", {}))
    for section in ("variables", "modes"):
        if not table.get(section):
            raise InputError(f"[{section}] is missing or empty")
    for name, statement in table["variables"].items():
        with located(f"variable {name}"):
            _read_data(statement, folder)
    if "columns" in table:
        table["columns"] = _dotted(table["columns"])
    return Problem(**table)


def _check_top_level_keys(table: Mapping[str, Any]) -> None:
    """In TOML a key below a heading belongs to it, so a target written there would silently become a variable."""
    for section in ("variables", "define", "modes", "system", "life"):
        for key in ("target_beta", "target_pf", "unknown_dependence", "correlation", "expectations"):
            if isinstance(table.get(section), dict) and key in table[section]:
                raise InputError(f"{key} is under [{section}]; move it to the top of the file, above every heading")


def _with_frame(modes: dict[str, Any], frame: dict[str, Any], define: dict[str, Any]) -> dict[str, Any]:
    from ipbounds.model.frame import frame_from_table

    if "collapse" in modes:
        raise InputError("the mode name 'collapse' is taken by [frame]")
    if not all(isinstance(text, str) for text in define.values()):
        raise InputError("each entry of [define] must be a formula in quotes")
    definitions = parse_definitions(define)
    with located("frame"):
        return {"collapse": frame_from_table(frame, definitions), **modes}


def _read_data(statement: object, folder: Path) -> None:
    """Replace a data file's name with its measurements, here and in nested inputs."""
    if not isinstance(statement, dict):
        return
    for nested in statement.values():
        _read_data(nested, folder)
    if isinstance(statement.get("data"), str):
        from ipbounds.files.tables.columns import read_column
        from ipbounds.files.tables.options import READ_OPTIONS

        options = {key: statement.pop(key) for key in READ_OPTIONS if key in statement}
        statement["data"] = read_column(folder / statement["data"], statement.pop("column", None), **options)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Undo TOML's nesting of keys such as `W.mean`."""
    flat = {}
    for key, value in table.items():
        flat.update(_dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat
