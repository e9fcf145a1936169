"""The 26 problems of TNO's reliability problem repository, as tests/known_answers/precise.toml states them."""

import tomllib
from pathlib import Path

from ipbounds.model.limit_state import Function
from ipbounds.model.problem import Problem

_TABLE = Path(__file__).parents[1] / "tests" / "known_answers" / "precise.toml"
_NOT_NUMBERED = ("four_branch", "r_s", "axial_beam")


def public_problems() -> dict[str, tuple[Problem, float]]:
    """Each problem with its true failure probability."""
    table = tomllib.loads(_TABLE.read_text("utf-8"))
    numbered = sorted((name for name in table if name.startswith("rp")), key=lambda name: int(name[2:]))
    return {
        name: (Problem(**tomllib.loads(table[name]["problem"])), table[name]["pf"])
        for name in (*numbered, *_NOT_NUMBERED)
    }


def as_black_box(problem: Problem) -> Problem:
    """The same problem as one Python function, whose structure no method can read."""
    model = Function(lambda **values: problem.margin(values), vectorized=True)
    return problem.replace(modes={"g": model}, system="series")
