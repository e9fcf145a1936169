"""Answers in plain words. A bound is rounded outwards, so that no range reads narrower than it is."""

import math
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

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
_OUTWARDS = (ROUND_FLOOR, ROUND_CEILING)
_MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def listing(names: Iterable[str], last: str = "and") -> str:
    *others, final = names
    return f"{', '.join(others)} {last} {final}" if others else final


def _rounded(value: float, digits: int, rounding: str) -> float:
    """To significant digits. Noise beyond the twelfth does not push a round value up or down."""
    exact = Decimal(f"{value:.12g}")
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), rounding))


def _ways(lower: float, upper: float) -> tuple[str, str]:
    return (ROUND_HALF_EVEN,) * 2 if lower == upper else _OUTWARDS


def pf_ends(lower: float, upper: float) -> list[str]:
    ends = (_rounded(end, 3, way) for end, way in zip((lower, upper), _ways(lower, upper), strict=True))
    return [f"{end:g}" if end in (0, 1) else f"{end:#.3g}" if end >= 0.01 else f"{end:.2e}" for end in ends]


def beta_ends(lower: float, upper: float) -> list[str]:
    return [
        str(Decimal(f"{end:.10f}").quantize(Decimal("0.01"), way) + 0) if math.isfinite(end) else "-∞"[end > 0 :]
        for end, way in zip((lower, upper), _ways(lower, upper), strict=True)
    ]


def pf_range(pf: Range) -> str:
    return " to ".join(dict.fromkeys(pf_ends(*pf)))


def beta_range(beta: Range) -> str:
    return " to ".join(dict.fromkeys(beta_ends(*beta)))


def _odds(pf: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Such as "1 in 2,300". `rounding` is that of the probability."""
    if pf >= 0.01:
        percent = _rounded(100 * pf, 3 if pf >= 0.1 else 2, rounding)
        return f"{percent:g}%"
    if pf < 1e-15:
        return f"{_rounded(pf, 2, rounding):.2g}"
    inverse = {ROUND_FLOOR: ROUND_CEILING, ROUND_CEILING: ROUND_FLOOR}.get(rounding, rounding)
    count = _rounded(1 / pf, 2, inverse)
    return next((f"1 in {count / size:g} {word}" for size, word in _MAGNITUDES if count >= size), f"1 in {count:,.0f}")


def chance(result: Result) -> str:
    """What follows "the probability of failure is"."""
    lower, upper = result.pf
    if lower == upper:
        return "zero" if upper == 0 else f"about {_odds(upper)}"
    if lower < 1e-15:
        return f"at most {_odds(upper, ROUND_CEILING)}"
    return f"between {_odds(lower, ROUND_FLOOR)} and {_odds(upper, ROUND_CEILING)}"


def probability_sentence(result: Result, period: str = "") -> str:
    subject = f"the {'mean ' * bool(result.pf_quantiles)}probability of failure{period}"
    if result.claim == "inner":
        return f"In the cases that a search tried, {subject} is {chance(result)}. Other cases may lie outside that."
    if result.accuracy.basis == "approximate":
        return f"By an approximation that was not checked, {subject} is {chance(result)}."
    text = f"{subject} is {chance(result)}"
    text = sentence(text if result.claim == "point" else f"whatever the unknown details are, {text}")
    if (limits := result.accuracy.pf_95) and limits != result.pf:
        text += f" With sampling error it is {chance(result.replace(pf=limits))}, at 95% confidence."
    return text


def target(problem: Problem) -> str:
    return f"β ≥ {problem.target_index:.3g} (Pf ≤ {problem.target:.3g})"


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
    opening = "The structure does not meet" if life.verdict == "fails" else "It cannot be said yet whether it meets"
    if earliest == math.inf:
        return f"{opening} {goal}, for its whole life."
    when = f"in year {earliest:g}"
    if earliest != latest:
        when += " at the earliest, and " + (
            "perhaps never in its life" if latest == math.inf else f"in year {latest:g} at the latest"
        )
    return f"{opening} {goal}, for its whole life. The target is crossed {when}."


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
