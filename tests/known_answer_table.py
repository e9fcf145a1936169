"""The table of problems with known answers, from the files in known_answers/."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import ipbounds as ip

TESTS = Path(__file__).parent


@dataclass(frozen=True)
class KnownAnswer:
    name: str
    source: str
    pf: float | list
    rel: float
    problem: str = ""
    file: str = ""
    claim: str = ""
    accurate: dict = field(default_factory=dict)
    skip: list = field(default_factory=list)

    @property
    def range(self):
        return tuple(self.pf) if isinstance(self.pf, list) else (self.pf, self.pf)

    def load(self):
        if self.file:
            return ip.load(TESTS.parent / "problems" / self.file)
        with TemporaryDirectory() as folder:
            path = Path(folder, "problem.toml")
            path.write_text(self.problem, "utf-8")
            return ip.load(path)


KNOWN = [
    KnownAnswer(f"{path.stem}.{name}", **entry)
    for path in sorted((TESTS / "known_answers").glob("*.toml"))
    for name, entry in tomllib.loads(path.read_text("utf-8")).items()
]
