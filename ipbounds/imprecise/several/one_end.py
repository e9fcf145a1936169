"""One end of the range: the best laws found, and the best proof that none goes further."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ipbounds.errors import located
from ipbounds.formula.formula import Formula
from ipbounds.imprecise.curves.choice import fragility_curve
from ipbounds.imprecise.curves.interpolated import InterpolatedCurve
from ipbounds.imprecise.lp.ends import DEFAULT_TOLERANCE, SHARP_GAP
from ipbounds.imprecise.lp.extremes import extreme
from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.imprecise.several.enclosure import Proof, enclose
from ipbounds.imprecise.several.keys import is_plain, open_keys, task_for
from ipbounds.imprecise.several.laws import Laws, product
from ipbounds.imprecise.several.search import Search
from ipbounds.imprecise.several.sums import merge_part
from ipbounds.imprecise.several.tails import makarov_bound
from ipbounds.imprecise.several.task import Gain, Task
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator, Limit

_CONFIRMATIONS = 4
_CONFIRMED_POINTS = 5
_MOST_SEPARATE_MODES = 20
_MOST_FOR_A_GRID = 4


class Outcome(NamedTuple):
    """In terms of the gain. `attained` is -inf, with no `laws`, if no admissible ones were found."""

    proof: Proof
    attained: float
    laws: Laws
    dual: Any = None
    worth: dict[str, float] | None = None


def solve_end(task: Task, evaluator: Evaluator, settings: Settings) -> Outcome:
    """Solve again while the fragility changes its answers where the laws have their mass."""
    fragility = task.gain.fragility
    for _ in range(_CONFIRMATIONS):
        outcome = _solve(task if fragility.basis == "exact" else task.sharing_time(0.6), evaluator, settings)
        if fragility.basis == "exact" or not _confirm(task, outcome.laws) or task.is_late:
            break
        task.gain.forget()
    if fragility.basis != "sampled":
        return outcome
    limit = Gain(Limit(fragility, "high" if task.gain.sign > 0 else "low"), task.gain.side, task.gain.fixed)
    wider = _solve(task.replace(gain=limit), evaluator, settings).proof.widest
    return outcome._replace(proof=outcome.proof._replace(bound_95=max(wider, outcome.proof.widest)))


def _confirm(task: Task, laws: Laws) -> bool:
    nodes = product(laws, 200, np.random.default_rng(task.seed))
    if not task.gain.fragility.given or (not nodes.values and task.knowledge):
        return False
    leading = np.argsort(-nodes.weights * np.nan_to_num(task.gain.pf(nodes.values)))[:_CONFIRMED_POINTS]
    cells = task.gain.cells({key: (values[leading],) * 2 for key, values in nodes.values.items()})
    return task.gain.fragility.confirm({key: low for key, (low, _) in cells.items()})


def _solve(task: Task, evaluator: Evaluator, settings: Settings) -> Outcome:
    gain = task.gain
    if not task.knowledge:
        pf = float(gain.pf({}))
        bound = gain.ceiling if math.isnan(pf) else gain.sign * pf
        return Outcome(Proof(bound, True, "at the corner that monotonicity singles out"), float(gain({})), {})
    if [knowledge.kind for knowledge in task.knowledge.values()] == ["free"]:
        return _solve_one_input(task, settings.tolerance or DEFAULT_TOLERANCE)
    search = Search(task)
    with search.sharing_time(0.25):
        search.explore(2)
        search.couple()
        if task.shared_means:  # No relaxation leads the way to laws that obey them.
            search.explore_thoroughly()
    proof = Proof(gain.ceiling, True, "as for any probability")
    if task.groups and (limit := makarov_bound(task)) is not None:
        proof = Proof(limit, True, "by Makarov's inequality")
    if not task.is_closed(proof.bound, search.value) and is_plain(evaluator):
        proof = min(proof, _from_formulas(task.sharing_time(0.5), evaluator, settings), key=lambda found: found.bound)
    if len(task.knowledge) <= _MOST_FOR_A_GRID or proof.bound == gain.ceiling:
        proof = enclose(task.sharing_time(0.8), search, proof)
    if not task.is_closed(proof.bound, search.value):
        search.explore_thoroughly()
    error = 0.0 if proof.bound in (gain.floor, gain.ceiling) else 1e-12 * abs(proof.bound)
    bound = min(max(proof.bound + error, search.value, gain.floor), gain.ceiling)
    return Outcome(proof._replace(bound=bound), search.value, search.laws)


def _solve_one_input(task: Task, tolerance: float) -> Outcome:
    ((key, knowledge),) = task.knowledge.items()
    gain = task.gain
    curve = fragility_curve(gain.fragility, key, knowledge, gain.fixed, task.sharing_time(0.5).deadline)
    for _ in range(_CONFIRMATIONS):
        with located(f"variable {key}"):
            end = extreme(curve, knowledge, gain.side, tolerance, task.means, task.deadline)
        leading = np.argsort(-end.law.masses * np.nan_to_num(curve(end.law.points)))[:_CONFIRMED_POINTS]
        if not isinstance(curve, InterpolatedCurve) or not curve.confirm(np.unique(end.law.points[leading])):
            break
    if not end.is_closed(task.tolerance):  # A NaN may be the cause: let the gain see it.
        gain.pf(
            {
                key: np.clip(
                    np.append(curve.knots, centre_and_scale(knowledge).points(*knowledge.support, 50)),
                    *knowledge.support,
                )
            }
        )
    proof = Proof(gain.sign * end.bound, curve.check == "verified", f"by a dual function of {key}, checked {curve.how}")
    return Outcome(proof, gain.sign * end.attained, {(key,): end.law}, end.dual, end.worth)


def _from_formulas(task: Task, evaluator: Evaluator, settings: Settings) -> Proof:
    """Bound each mode with a part of it merged into one input, and the system by Boole's and Frechet's inequalities."""
    gain, problem = task.gain, task.gain.fragility.problem
    nothing = Proof(gain.ceiling, True, "as for any probability")
    is_conditional = any(getattr(variable, "parents", ()) for variable in problem.uncertain.values())
    is_small = (
        len(task.knowledge) <= 2 and not task.shared_means and all(k.kind != "family" for k in task.knowledge.values())
    )
    if gain.formulas is None or is_conditional or is_small or len(gain.formulas) > _MOST_SEPARATE_MODES:
        return nothing
    simpler = [_simpler(task, formula) for formula in gain.formulas]
    if not any(simpler):
        return nothing
    proofs = [
        _proof_for(mode, task.sharing_time(1 / (len(simpler) - k)), evaluator, settings) if mode else nothing
        for k, mode in enumerate(simpler)
    ]

    def of_system(bounds: list[float]) -> float:
        cut_sets = [[bounds[mode] for mode in cut] for cut in problem.logic.cut_sets]
        if gain.sign > 0:
            return min(sum(map(min, cut_sets)), 1.0)
        return min(0.0, *(sum(cut) + (len(cut) - 1) for cut in cut_sets))

    is_sampled = any(proof.bound_95 is not None for proof in proofs)
    how = "mode by mode" if len(proofs) > 1 else f"from the mean and spread of a part of the formula, {proofs[0].how}"
    return Proof(
        of_system([proof.bound for proof in proofs]),
        all(proof.is_verified for proof in proofs),
        how,
        of_system([proof.widest for proof in proofs]) if is_sampled else None,
        any(proof.is_approximate for proof in proofs),
    )


def _simpler(task: Task, formula: Formula) -> Problem | None:
    """A problem of one mode with fewer open keys, whose range encloses that mode's."""
    problem = task.gain.fragility.problem
    variables = {
        **problem.with_values(task.gain.fixed).variables,
        **{k: v for k, v in task.knowledge.items() if "." not in k},
    }
    if merged := merge_part(task, formula):
        formula, variables[merged.name] = merged.formula, merged.knowledge
    stated = zip(problem.expectations, problem.known_means, strict=True)
    kept = [row for row, known in stated if set(known.formula.names) <= set(formula.names)]
    simpler = problem.replace(
        variables=variables,
        modes={"g": formula},
        system="series",
        expectations=[*kept, *(merged.expectations if merged else ())],
    )
    return simpler if len(open_keys(simpler)) < len(task.knowledge) else None


def _proof_for(problem: Problem, task: Task, evaluator: Evaluator, settings: Settings) -> Proof:
    fragility = evaluator.fragility(problem, tuple(open_keys(problem)), settings)
    settings = dataclasses.replace(
        settings, tolerance=min(task.tolerance, SHARP_GAP) / 10 if len(fragility.given) == 1 else task.tolerance
    )
    inner = task_for(fragility, problem, task.gain.side, settings, task.deadline, task.report)
    proof = solve_end(inner, evaluator, settings).proof
    task.gain.fragility.evaluations += fragility.evaluations
    for warning in fragility.warnings:
        task.gain.fragility.warn(warning)
    return proof._replace(is_approximate=proof.is_approximate or fragility.basis == "approximate")
