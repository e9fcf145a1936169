"""Answers in plain words. A bound is rounded outwards, so that no range reads narrower than it is."""

import math
from collections.abc import Iterable, Mapping

from ipbounds.inputs.base import Input
from ipbounds.model.problem import Problem
from ipbounds.model.result import Range, Result
from ipbounds.studies.life.result import LifeResult
from ipbounds.studies.sensitivity.result import Measurement

KINDS = {
    "interval": "one unknown number",
    "precise": "one known law",
    "family": "a family of laws",
    "random": "random parameters",
    "free": "no law assumed",
}
VERDICT_LABELS = {"fails": "Fails", "undecided": "Undecided", "error": "Error", "meets": "Meets", "": "No target"}
_DOWN, _NEAREST, _UP = -1, 0, 1
_NOISE = 1e-12
_NEXT_TO_NONE = 1e-15
_MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def listing(names: Iterable[str], last: str = "and") -> str:
    *others, final = names
    return f"{', '.join(others)} {last} {final}" if others else final


def _whole(value: float, way: int) -> int:
    """Down, to the nearest or up. Noise beyond the twelfth digit does not push a round value away."""
    if way == _NEAREST:
        return round(value)
    return way * math.ceil(way * value - _NOISE * abs(value))


def _rounded(value: float, way: int) -> float:
    """To three significant digits."""
    digits, exponent = f"{value:.14e}".split("e")
    return float(f"{_whole(100 * float(digits), way)}e{int(exponent) - 2}")


def _ways(lower: float, upper: float) -> tuple[tuple[float, int], ...]:
    way = _NEAREST if lower == upper else _UP
    return (lower, -way), (upper, way)


def pf_ends(lower: float, upper: float) -> list[str]:
    ends = [_rounded(end, way) for end, way in _ways(lower, upper)]
    return [f"{end:g}" if end in (0, 1) else f"{end:#.3g}" if end >= 0.01 else f"{end:.2e}" for end in ends]


def beta_ends(lower: float, upper: float) -> list[str]:
    return [
        f"{_whole(100 * end, way) / 100:.2f}" if math.isfinite(end) else "∞" if end > 0 else "-∞"
        for end, way in _ways(lower, upper)
    ]


def year(when: float | None) -> str:
    return "" if when is None else f"{when:g}".replace("inf", "∞")


def pf_range(pf: Range) -> str:
    return " to ".join(dict.fromkeys(pf_ends(*pf)))


def beta_range(beta: Range) -> str:
    return " to ".join(dict.fromkeys(beta_ends(*beta)))


def _odds(pf: float, way: int, as_percent: bool) -> str:
    """Such as "8.33%" or "1 in 2,310". `way` is how the probability is rounded."""
    if as_percent:
        return f"{_rounded(100 * pf, way):g}%"
    if pf < _NEXT_TO_NONE:
        return f"{_rounded(pf, way):.3g}"
    count = _rounded(1 / pf, -way)
    return next((f"1 in {count / size:g} {word}" for size, word in _MAGNITUDES if count >= size), f"1 in {count:,g}")


def chance(pf: Range) -> str:
    """What follows "the probability of failure is"."""
    lower, upper = pf
    is_large = upper >= 0.01
    if lower == upper:
        return {0.0: "zero", 1.0: "100%"}.get(upper) or f"about {_odds(upper, _NEAREST, is_large)}"
    most = _odds(upper, _UP, is_large)
    if lower < _NEXT_TO_NONE:
        return f"at most {most}"
    return f"between {_odds(lower, _DOWN, is_large and lower >= 1e-5)} and {most}"


def probability_sentence(result: Result, period: str = "") -> str:
    text = f"the {'mean ' * bool(result.pf_quantiles)}probability of failure{period} is {chance(result.pf)}"
    if result.claim == "inner":
        return f"In the cases that a search tried, {text}. Other cases may lie outside that."
    if result.accuracy.basis == "approximate":
        return f"By an approximation that was not checked, {text}."
    if result.accuracy.basis == "sampled":
        return f"As estimated by sampling, {text}{', whatever the unknown details are' * (result.claim != 'point')}."
    return sentence(text if result.claim == "point" else f"whatever the unknown details are, {text}")


def sampling_sentence(result: Result) -> str:
    limits = result.accuracy.pf_95
    return f"With sampling error it is {chance(limits)}, at 95% confidence." if limits else ""


def target(problem: Problem) -> str:
    return f"β ≥ {problem.target_index:.3g} (Pf\u00a0≤\u00a0{problem.target:.3g})"


def verdict_sentence(result: Result) -> str:
    problem = result.problem
    if problem is None or problem.target is None:
        return "No target is set, so there is no verdict."
    goal = f"the target, {target(problem)}"
    if result.verdict != "undecided":
        return f"The structure {'meets' if result.verdict == 'meets' else 'does not meet'} {goal}."
    if result.claim == "inner":
        reason = "The range was only found by search"
    elif result.accuracy.basis == "approximate" and not result.approximation_accepted:
        reason = "The answer is an unchecked approximation"
    elif result.pf.lower <= problem.target < result.pf.upper:
        reason = "The target lies inside the range, so more must be known"
    else:
        reason = "The target lies within the sampling error, so more samples may settle it"
    return f"It cannot be said yet whether the structure meets {goal}. {reason}."


def life_sentence(life: LifeResult) -> str:
    if life.target_kind is None:
        return verdict_sentence(life.whole)
    goal = f"the {life.target_kind} target, {target(life.problem)}"
    earliest, latest = life.earliest_year, life.latest_year
    if life.verdict == "meets":
        return f"The structure meets {goal}, throughout its life."
    verdict = f"It cannot be said yet whether the structure meets {goal}, throughout its life."
    if life.verdict == "fails":
        verdict = f"The structure fails {goal}, within its life."
    if earliest == math.inf:
        return verdict
    if earliest == latest:
        return f"{verdict} The target is crossed in year {earliest:g}."
    last = "perhaps not at all" if latest == math.inf else f"in year {latest:g} at the latest"
    return f"{verdict} The target is crossed in year {earliest:g} at the earliest, and {last}."


def life_period(life: LifeResult) -> str:
    stated = life.problem.life
    assert stated is not None
    period = f" from year {stated.survived:g} to {stated.years:g}" if stated.survived else f" in {stated.years:g} years"
    return period + ", given the evidence," * stated.has_evidence


def inventory_sentence(counts: Mapping[str, int]) -> str:
    total = sum(counts.values())
    forms = {
        "meets": ("meets the target", "meet the target"),
        "fails": ("fails it", "fail it") if counts.get("meets") else ("fails the target", "fail the target"),
        "undecided": ("cannot be decided on what is known",) * 2,
        "error": ("could not be assessed",) * 2,
        "": ("has no target", "have no target"),
    }
    parts = [f"{count:,} {form[count > 1]}" for verdict, form in forms.items() if (count := counts.get(verdict))]
    return f"Of {total:,} structure{'s' * (total > 1)}, {listing(parts)}."


def case(law: object) -> str:
    """What one input is taken to be in a worst or best case."""
    return law.describe() if hasattr(law, "describe") else f"{law:.6g}"


def statement(variable: float | Input) -> str:
    return variable.describe() if isinstance(variable, Input) else f"{variable:.10g}"


def shares(found: Measurement) -> str:
    if found.width_removed is None:
        return "not solved"
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in found.width_removed))


def settles(found: Measurement) -> str:
    decided = " or ".join(verdict for verdict in found.verdicts if verdict != "undecided")
    return f"yes: {decided}" if decided else "no" if found.found_by == "argument" else "not found"


def percent(count: int, total: int) -> str:
    """Never 0% or 100% unless it is so."""
    share = f"{count / total:.0%}"
    return "<1%" if count and share == "0%" else ">99%" if count < total and share == "100%" else share
