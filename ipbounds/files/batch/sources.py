"""The files that a problem is read from."""

from collections.abc import Iterator
from pathlib import Path

from ipbounds.files.text import read_text
from ipbounds.files.toml import parse_toml


def source_files(problem_file: Path) -> list[Path]:
    """A problem file that is known to load, and the data files that it names."""
    if not problem_file.is_file():
        return []
    variables = parse_toml(read_text(problem_file)).get("variables")
    return [problem_file, *(problem_file.parent / name for name in _data_names(variables))]


def _data_names(statement: object) -> Iterator[str]:
    if isinstance(statement, dict):
        for key, value in statement.items():
            yield from [value] if key == "data" and isinstance(value, str) else _data_names(value)
