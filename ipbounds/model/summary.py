"""A result in a few lines of plain text."""

import math
import textwrap
from collections.abc import Iterable, Iterator

from ipbounds.model.cases import Case
from ipbounds.model.result import Range, Result

WIDTH = 100
CLAIMS = {
    "sharp": "every law that fits what is known lies inside, and both ends are reached",
    "outer": "every law that fits what is known lies inside; the true range may be narrower",
    "inner": "found by search only; the true range may be wider",
    "point": "every input is precise, so there is one answer",
}
BASES = {
    "exact": "exact",
    "sampled": "sampled",
    "approximate": "approximate, and not checked",
}


def format_probability(p: float) -> str:
    """Five significant digits, and six decimals for large values so that the ends of a range line up."""
    if p in (0, 1) or math.isnan(p):
        return f"{p:g}"
    return f"{p:.6f}" if 0.01 <= p < 0.999999 else f"{p:.4e}" if p < 0.01 else repr(p)


def format_range(pf: Range, *, beta: bool = False) -> str:
    """`[lower, upper]`, or the one value where both ends read the same."""
    lower, upper = (f"{end:.3f}" if beta else format_probability(end) for end in pf)
    return lower if lower == upper else f"[{lower}, {upper}]"


def verdict_sentence(result: Result) -> str | None:
    """The verdict and its reason, or None without a target."""
    if result.problem is None or result.problem.target is None:
        return None
    target = f"the target, beta {result.problem.target_index:.3g} (Pf {result.problem.target:.3g})"
    whatever = "" if result.claim == "point" else ", whatever the unknown details are"
    if result.verdict != "undecided":
        return f"{result.verdict} {target}{whatever}"
    if result.claim == "inner":
        return f"undecided: a range found only by search cannot be held against {target}"
    if result.accuracy.basis == "approximate" and not result.approximation_accepted:
        return f"undecided: an unchecked approximation cannot be held against {target}"
    if result.pf.lower <= result.problem.target < result.pf.upper:
        return f"undecided: {target}, lies inside the range, so more must be known"
    return f"undecided: {target}, lies within the sampling error; more samples may settle it"


def summarise(result: Result) -> str:
    title = result.problem.title if result.problem else ""
    return "\n".join([*([title, ""] if title else []), *labelled(_lines(result))])


def labelled(lines: Iterable[tuple[str, str]]) -> list[str]:
    """Pairs of label and text as two aligned, wrapped columns."""
    pairs = list(lines)
    indent = max(len(label) for label, _ in pairs) + 2
    return [
        textwrap.fill(
            text, WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent, break_on_hyphens=False
        )
        for label, text in pairs
    ]


def _lines(result: Result) -> Iterator[tuple[str, str]]:
    mean = " (the mean over the random parameters)" if result.pf_quantiles else ""
    yield "Failure probability", f"Pf {'=' if result.claim == 'point' else 'in'} {format_range(result.pf)}{mean}"
    yield "Reliability index", f"beta {'=' if result.claim == 'point' else 'in'} {format_range(result.beta, beta=True)}"
    if result.accuracy.pf_95:
        yield "With sampling error", f"{format_range(result.accuracy.pf_95)} at 95% confidence"
    if result.pf_quantiles:
        yield "Quantiles of Pf", ", ".join(f"{q}%: {format_probability(p)}" for q, p in result.pf_quantiles.items())
    if verdict := verdict_sentence(result):
        yield "Verdict", verdict
    yield "Claim", f"{result.claim}: {CLAIMS[result.claim]}"
    if result.attained and result.claim == "outer":
        yield "Reached", f"{format_range(result.attained)} by the cases below"
    yield from _case_lines("Best case", result.best_case)
    yield from _case_lines("Worst case", result.worst_case)
    for point in result.design_points[:3]:
        leading = sorted(point.importance, key=lambda name: -point.importance[name])[:6]
        values = ", ".join(f"{name} = {point.values[name]:.5g} ({point.importance[name]:.0%})" for name in leading)
        state = "" if point.converged else ", NOT converged"
        yield "Design point", f"{point.mode}, beta {point.beta:.3f}{state}; values (importance): {values}"
    if result.certificate:
        yield "Proof", f"{result.certificate.check}: {result.certificate.how}"
    fragility = "" if result.fragility == result.method else f", fragility {result.fragility}"
    yield "Method", f"{result.method}{fragility} ({BASES[result.accuracy.basis]}). {result.why}"
    yield from (("Assumes", sentence) for sentence in result.assumptions)
    yield from (("Warning", sentence) for sentence in result.warnings)


def _case_lines(label: str, case: Case | None) -> Iterator[tuple[str, str]]:
    for position, (name, law) in enumerate((case or {}).items()):
        text = f"{name} = {law:.6g}" if isinstance(law, float | int) else f"{name}: {law.describe()}"
        yield "" if position else label, text
