"""Interval Monte Carlo (Zhang, Mullen and Muhanna, 2010), for any mix of inputs and any system."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ipbounds.errors import InputError, UnsupportedError
from ipbounds.imprecise.interval_mc.boxes import BoxSampler, refusal
from ipbounds.imprecise.interval_mc.ends import End, Sampling
from ipbounds.imprecise.interval_mc.margins import BoxMargins
from ipbounds.imprecise.method import Method
from ipbounds.model.call_cap import capped
from ipbounds.model.enclosed import is_black_box
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Certificate, Claim, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.auto import Auto
from ipbounds.precise.fragility import Evaluator
from ipbounds.precise.sampling.importance import ImportanceSampling
from ipbounds.precise.sampling.monte_carlo import MonteCarlo
from ipbounds.precise.sampling.subset import SubsetSimulation
from ipbounds.precise.sampling.tally import Tally

_SAMPLERS = (Auto(), MonteCarlo(), ImportanceSampling(), SubsetSimulation())
_TOLERABLE_SHARE_OF_NAN = 0.01
_MOST_CELLS = 4096


@dataclass(frozen=True)
class IntervalMonteCarlo(Method):
    """Each sample draws an interval from every imprecise input, and the margin is bounded over that box.

    The upper end is the probability that a box holds a failure, the lower that it fails throughout. A box is cut
    into at most `max_cells` cells to decide that; one that stays undecided widens the range. The fragility
    "mc", "importance" or "subset" forces that sampler.
    """

    max_cells: int = 64

    name: ClassVar[str] = "interval-mc"

    def __post_init__(self) -> None:
        if not isinstance(self.max_cells, int) or not 1 <= self.max_cells <= _MOST_CELLS:
            raise InputError(f"max_cells must be a whole number from 1 to {_MOST_CELLS}, not {self.max_cells!r}")

    def refusal(self, problem: Problem) -> str | None:
        return refusal(problem)

    def solve(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
        if evaluator not in _SAMPLERS:
            raise UnsupportedError(
                f"interval-mc samples the modes themselves, so it cannot use this {evaluator.name} fragility; "
                "choose auto, mc, importance or subset, with their default options"
            )
        problem = capped(problem, settings.max_calls)
        margins = BoxMargins(problem, BoxSampler(problem, settings.envelope), self.max_cells)
        is_sampled = margins.sampler.dimension > 0
        warnings: list[str] = []
        if not is_sampled:
            lower, upper = _one_box(margins)
        elif _never_fails(problem, margins.sampler):
            lower = upper = End(Tally.exact(0.0), "none", 0)
            is_sampled = False
        else:
            sampling = Sampling(margins, evaluator.name, settings)
            lower, upper = sampling.ends()
            warnings += _shortfalls(lower, upper, sampling)
        warnings += [*_judge_undefined(margins, upper.tally), *_caveats(problem, margins)]

        # An upper end of zero would claim what no sample can show.
        pf = Range(*sorted([lower.tally.pf, upper.tally.pf or upper.tally.high]))
        pf_95 = Range(min(lower.tally.low, pf.lower), max(upper.tally.high, pf.upper))
        claim: Claim = "inner" if margins.searched else "outer"
        if problem.is_precise:
            claim, pf = "point", Range.of(upper.tally.pf)
        return Result(
            pf=pf,
            claim=claim,
            method=self.name,
            fragility=" and ".join(dict.fromkeys([lower.sampler, upper.sampler])),
            accuracy=Accuracy("sampled", pf_95) if is_sampled else Accuracy("exact"),
            certificate=None if problem.is_precise else _certificate(margins),
            why="Each sample is a box of inputs, in which the imprecise ones may take their worst or best values.",
            evaluations=margins.evaluations,
            warnings=tuple(warnings),
            details={"lower_end": _details(lower), "upper_end": _details(upper)},
            problem=problem,
        )


def _one_box(margins: BoxMargins) -> tuple[End, End]:
    least, greatest = margins.both(np.empty((0, 1)))[:, 0]
    upper = Tally.exact(float(not least > 0))._replace(undefined=float(np.isnan(least)))
    return End(Tally.exact(float(greatest <= 0)), "none", 1), End(upper, "none", 1)


def _never_fails(problem: Problem, sampler: BoxSampler) -> bool:
    formulas = [state.formula for state in problem.limit_states.values() if state.formula is not None]
    if len(formulas) < len(problem.limit_states):
        return False
    ranges = [formula.enclose(sampler.supports) for formula in formulas]
    return bool(problem.logic.margin([np.where(each.undefined, np.nan, each.lo) for each in ranges]) > 0)


def _judge_undefined(margins: BoxMargins, upper: Tally) -> Iterator[str]:
    if example := margins.undefined_example():
        if upper.undefined > _TOLERABLE_SHARE_OF_NAN * upper.pf:
            raise InputError(
                f"{example}. That can happen with a probability of about {upper.undefined:.2g}, enough to move the "
                "answer. Cut the variables' ranges with min and max, or say with where() what happens there"
            )
        yield f"The {example}. That is too improbable to move the answer, and counts as failure in the upper end."
    if margins.has_doubts:
        yield "Interval arithmetic could not rule out a NaN in some boxes. A search found none, so none is counted."


def _shortfalls(lower: End, upper: End, sampling: Sampling) -> Iterator[str]:
    if upper.tally.pf == 0:
        yield f"No failure was seen in {upper.samples:,} boxes, so the upper end is only a confidence limit."
    aim = 1.5 * sampling.error or 0.1
    for which, end in (("lower", lower), ("upper", upper)):
        if end.tally.pf > 0 and end.tally.relative_error > aim:
            yield f"The {which} end has a standard error of {end.tally.relative_error:.1%}; more samples would cut it."
    if sampling.is_late():
        yield "The time limit cut the sampling short; pf_95 shows what that costs."


def _caveats(problem: Problem, margins: BoxMargins) -> Iterator[str]:
    if margins.searched:
        yield (
            f"The extremes of mode {', '.join(margins.searched)} over each box were only searched for. Declare the "
            "inputs in which a function is monotone, or write it as a formula, to get an enclosure."
        )
    if problem.known_means:
        yield "Interval Monte Carlo does not use the expectations, so the range may be wider than they allow."


def _certificate(margins: BoxMargins) -> Certificate:
    if margins.searched:
        return Certificate("probed", "the margin's extremes over each box were searched for at finitely many points")
    how = "the margin is monotone, so two corners bound each box"
    if not margins.is_monotone:
        how = "the margin is enclosed over each box by interval arithmetic, with subdivision"
    states = margins.problem.limit_states.values()
    is_declared = any(is_black_box(state) for state in states)
    return Certificate("verified", how + ("; monotonicity is taken as declared" if is_declared else ""))


def _details(end: End) -> dict[str, Any]:
    tally = end.tally
    return {
        "pf": tally.pf,
        "pf_95": Range(tally.low, tally.high),
        "standard_error": tally.error,
        "sampler": end.sampler,
        "samples": end.samples,
    }
