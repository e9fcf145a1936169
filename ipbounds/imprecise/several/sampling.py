"""Interval Monte Carlo as a second opinion, for the ends that the linear programs leave open."""

import dataclasses
import time

from ipbounds.errors import InputError, IpboundsError
from ipbounds.imprecise.lp.ends import NEGLIGIBLE
from ipbounds.imprecise.several.enclosure import Proof
from ipbounds.imprecise.several.one_end import Outcome
from ipbounds.imprecise.several.set_axes import is_random_set
from ipbounds.imprecise.several.task import DEFAULT_SECONDS, Task
from ipbounds.inputs.base import Input
from ipbounds.inputs.moments import Moments
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import Settings

_WORTHWHILE_GAP = 0.01
_SECONDS_FOR_A_TABLE = 5.0


def no_wider_than_sampling(
    problem: Problem, tasks: list[Task], outcomes: list[Outcome], settings: Settings
) -> list[Outcome]:
    """Take an end from interval Monte Carlo where even its 95% limit is closer, so that noise cannot narrow a proof."""
    is_open = [o.proof.bound - o.attained > _WORTHWHILE_GAP * abs(o.proof.bound) for o in outcomes]
    sampled = _sampled(problem, settings) if any(is_open) and not problem.dependent_groups else None
    if sampled is None or sampled.claim != "outer" or sampled.certificate is None:
        return outcomes
    tasks[0].gain.fragility.evaluations += sampled.evaluations
    how = f"by interval Monte Carlo, in which {sampled.certificate.how}"
    closer = []
    for outcome, task, end, limit in zip(
        outcomes, tasks, sampled.pf, sampled.accuracy.pf_95 or sampled.pf, strict=True
    ):
        bound, widest = (max(task.gain.sign * pf, outcome.attained) for pf in (end, limit))
        proof = Proof(bound, sampled.certificate.check == "verified", how, widest if sampled.accuracy.pf_95 else None)
        is_closer = outcome.attained < widest < outcome.proof.bound - NEGLIGIBLE
        closer.append(outcome._replace(proof=proof, dual=None) if is_closer else outcome)
    return closer


def _sampled(problem: Problem, settings: Settings) -> Result | None:
    from ipbounds.imprecise.interval_mc.method import IntervalMonteCarlo
    from ipbounds.precise.auto import Auto

    method, seconds = IntervalMonteCarlo(), settings.seconds_left(DEFAULT_SECONDS)
    if seconds <= sum(map(_seconds_for_pbox, problem.of_kind("free").values())) or method.refusal(problem):
        return None
    timed = dataclasses.replace(settings, tolerance=None, time_limit=seconds, started=time.monotonic())
    try:
        return method.solve(problem, Auto(), timed)
    except InputError:
        raise
    except IpboundsError:
        return None


def _seconds_for_pbox(knowledge: Input) -> float:
    """A p-box with no closed form takes a linear program for each point, which no time limit can cut short."""
    if is_random_set(knowledge) or (isinstance(knowledge, Moments) and knowledge.has_only_two_moments):
        return 0.0
    has_open_mode = isinstance(knowledge, Moments) and knowledge.is_unimodal and not isinstance(knowledge.mode, float)
    return _SECONDS_FOR_A_TABLE * (8 if has_open_mode else 1)
