"""Bounds for any mix of imprecise inputs: the entry points."""

import math
import time
from collections.abc import Iterator

from ipbounds.imprecise.lp.ends import NEGLIGIBLE, SHARP_GAP, SIDES, Side
from ipbounds.imprecise.parametric.corners import case_at
from ipbounds.imprecise.several.keys import is_plain, open_keys, task_for, with_edge_members
from ipbounds.imprecise.several.known_means import mean_refusal
from ipbounds.imprecise.several.laws import point_law
from ipbounds.imprecise.several.one_end import Outcome, solve_end
from ipbounds.imprecise.several.sampling import no_wider_than_sampling
from ipbounds.imprecise.several.task import DEFAULT_SECONDS, Task
from ipbounds.imprecise.several.undefined import judge_undefined, refuse_if_plainly_undefined
from ipbounds.model.cases import Case, Mixture
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Certificate, Claim, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator, Fragility

MOST_KEYS = 100
_TIME_SHARES = (0.4, 0.75)


def several_refusal(problem: Problem) -> str | None:
    """Why `solve_several` cannot honour every statement of the problem, or None if it can."""
    if random := problem.of_kind("random"):
        return f"{next(iter(random))} has random parameters, which cannot be mixed with imprecise inputs"
    keys = open_keys(problem)
    if not keys and not problem.known_means:
        return "no input is imprecise"
    if len(keys) > MOST_KEYS:
        return f"it has {len(keys):,} imprecise inputs and parameters; the limit is {MOST_KEYS}"
    for name in (name for group in problem.dependent_groups for name in group):
        if getattr(problem.variables[name], "parents", ()):
            return f"{name} is conditional on other variables, so its dependence is not unknown"
    return next(filter(None, (mean_refusal(problem, known) for known in problem.known_means)), None)


def solve_several(problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
    """An enclosing range and an attained one, with the laws that attain it."""
    fragility = evaluator.fragility(problem, tuple(open_keys(problem)), settings)
    if is_plain(evaluator) and (simpler := with_edge_members(problem, fragility)) is not problem:
        fragility = evaluator.fragility(simpler, tuple(open_keys(simpler)), settings)
    else:
        simpler = problem
    tasks, outcomes = [], []
    for side, share in zip(SIDES, _TIME_SHARES, strict=True):
        tasks.append(_task(fragility, simpler, side, settings, share))
        refuse_if_plainly_undefined(tasks[-1])
        outcomes.append(solve_end(tasks[-1], evaluator, settings))
    stopped = [task.gain.side for task in tasks if task.was_late]
    warnings = [judge_undefined(task, outcomes[1].proof.bound) for task in tasks]
    claim: Claim = "sharp" if all(map(_is_sharp, tasks, outcomes)) else "outer"
    if claim != "sharp" and is_plain(evaluator):
        outcomes = no_wider_than_sampling(problem, tasks, outcomes, settings)
    result = _result(fragility, simpler, tasks, outcomes, claim)
    found = (*result.warnings, *[w for w in warnings if w][-1:], *_shortfalls(result, stopped))
    return result.replace(problem=problem, warnings=found)


def _task(fragility: Fragility, problem: Problem, side: Side, settings: Settings, time_share: float) -> Task:
    def report(share: float) -> None:
        settings.report("Bounding", (SIDES.index(side) + share) / 2)

    report(0.0)
    deadline = time.monotonic() + time_share * settings.seconds_left(DEFAULT_SECONDS)
    return task_for(fragility, problem, side, settings, deadline, report)


def _is_sharp(task: Task, outcome: Outcome) -> bool:
    bound = outcome.proof.bound
    return bound - outcome.attained <= max(task.tolerance, SHARP_GAP) * abs(bound) + NEGLIGIBLE


def _result(fragility: Fragility, problem: Problem, tasks: list[Task], outcomes: list[Outcome], claim: Claim) -> Result:
    lower, upper = outcomes
    proofs = lower.proof, upper.proof
    values = [
        task.gain.sign * o.attained + 0.0 for task, o in zip(tasks, outcomes, strict=True) if math.isfinite(o.attained)
    ]
    how = f"both ends {lower.proof.how}"
    if lower.proof.how != upper.proof.how:
        how = f"the lower end {lower.proof.how}; the upper end {upper.proof.how}"
    is_verified = all(proof.is_verified for proof in proofs)
    cases = [_case(problem, task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]
    result = fragility.result(
        "lp",
        Range(float(min([0.0 - lower.proof.bound, *values])), float(max([upper.proof.bound, *values]))),
        claim,
        attained=Range(min(values), max(values)) if values else None,
        best_case=cases[0] or cases[1],
        worst_case=cases[1] or cases[0],
        certificate=Certificate("verified" if is_verified else "probed", how, lower.dual, upper.dual),
        why=_why(problem),
        details=_details(lower, upper),
    )
    basis = "approximate" if any(proof.is_approximate for proof in proofs) else fragility.basis
    if all(proof.bound_95 is None for proof in proofs):
        return result.replace(accuracy=Accuracy(basis))
    pf_95 = Range(min(0.0 - lower.proof.widest, result.pf.lower), max(upper.proof.widest, result.pf.upper))
    return result.replace(accuracy=Accuracy("sampled" if basis == "exact" else basis, pf_95))


def _case(problem: Problem, task: Task, outcome: Outcome) -> Case | None:
    if not math.isfinite(outcome.attained):
        return None
    laws = {(key,): point_law(value) for key, value in task.gain.fixed.items()} | outcome.laws
    is_number = {key: knowledge.kind == "interval" for key, knowledge in open_keys(problem).items()}
    numbers = {keys[0]: law.points[0] for keys, law in laws.items() if is_number[keys[0]] and isinstance(law, Mixture)}
    case = {
        **case_at(problem, numbers),
        **{", ".join(keys): law for keys, law in laws.items() if keys[0] not in numbers},
    }
    order = list(problem.variables)
    return dict(sorted(case.items(), key=lambda entry: order.index(entry[0].partition(",")[0])))


def _details(lower: Outcome, upper: Outcome) -> dict[str, object]:
    """What each statement is worth, where one free input's duals tell it."""
    if lower.worth is None or upper.worth is None:
        return {}
    ((name,),) = upper.laws
    return {"worth": {name: {"lower": lower.worth, "upper": upper.worth}}}


def _why(problem: Problem) -> str:
    groups = "; ".join(", ".join(group) for group in problem.dependent_groups)
    if groups:
        return f"The bounds cover every law of the imprecise inputs, and any dependence among {groups}."
    return "Each imprecise input has one law or value, which does not react to the others; the bounds cover them all."


def _shortfalls(result: Result, stopped: list[Side]) -> Iterator[str]:
    if stopped and result.claim != "sharp":
        yield "The time limit stopped the search. The range still encloses, and more time may narrow it."
    if result.attained is None:
        yield "No laws were found that have all of the stated means, so the statements may contradict each other."
    if result.certificate and result.certificate.check == "probed":
        yield (
            "Between the nodes of a grid the fragility was judged from its values at them, so a feature narrower "
            "than the grid would be missed."
        )
