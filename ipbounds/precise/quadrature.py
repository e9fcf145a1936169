"""The fragility by closed forms and converged quadrature, for structure beyond modes that are affine in normals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ipbounds.formula.formula import Formula
from ipbounds.inputs.distribution import Distribution
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.multinormal import system_probability
from ipbounds.precise.affine import affine_fragility
from ipbounds.precise.fragility import Conditions, Estimates, Fragility
from ipbounds.precise.integration.batch import Batch, Integral
from ipbounds.precise.integration.inner import Inner, NormalBlock, SingleInput
from ipbounds.precise.integration.lattice import ACCEPTED_ERROR, AIM, Lattice
from ipbounds.precise.integration.line import integrate_line
from ipbounds.precise.step import step_fragility

MOST_OUTER = 3
_NEGLIGIBLE_UNDEFINED = 1e-3
_NEGLIGIBLE_ERROR = 1e-40
_MOST_MODES = 20


def quadrature_fragility(problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility | None:
    """The fragility with the basis "exact", or None if the problem lacks the structure for it.

    A precise problem is solved at once, and gives None unless that converges. Conditions that fail to converge in
    a later batch are sampled instead, and the basis then says so.
    """
    if any(state.formula is None for state in problem.limit_states.values()):
        return None
    random = _random_inputs(problem, given)
    tied = any(rho and first in random and second in random for first, second, rho in problem.correlation)
    if tied or not random or not all(isinstance(variable, Distribution) for variable in random.values()):
        return None
    groups = _independent_groups(problem, list(random))
    logic = problem.logic
    if len(groups) > 1 and (logic.is_series or logic.needed == logic.size or len(groups) == logic.size):
        return _by_groups(problem, given, settings, groups)
    inners = _inner_choices(problem, random) if len(random) > 1 else []
    if len(random) > 1 and not inners:
        return None
    fragility = Quadrature(problem, given, settings, list(random), inners)
    return fragility if given or fragility.converges() else None


def _random_inputs(problem: Problem, given: tuple[str, ...]) -> dict[str, Any]:
    opened = {key.partition(".")[0] for key in given if "." in key}
    names = (name for name in problem.used if name not in given and (name in opened or name not in problem.constants))
    return {name: problem.variables[name] for name in names}


def _formulas(problem: Problem) -> list[Formula]:
    return [state.formula for state in problem.limit_states.values() if state.formula]


def _inner_choices(problem: Problem, random: dict[str, Distribution]) -> list[Inner]:
    """The ways to integrate some inputs in closed form or by a root, that leave few enough for the lattice."""
    formulas = _formulas(problem)
    choices: list[Inner] = []
    if len(formulas) == 1:
        normals = [n for n, v in random.items() if v.family == "normal" and v.support == (-np.inf, np.inf)]
        if len(random) - len(normals) <= MOST_OUTER:
            choices += [NormalBlock(formulas[0], block) for block in _affine_blocks(formulas[0], normals)]
    if len(random) <= MOST_OUTER + 1 and len(formulas) <= _MOST_MODES:
        alone = {choice.names for choice in choices}
        shared = (name for name in random if (name,) not in alone and all(name in f.names for f in formulas))
        choices += [SingleInput(formulas, problem.logic, name) for name in shared]
    return [choice for choice in choices if 0 < len(random) - len(choice.names) <= MOST_OUTER]


def _affine_blocks(formula: Formula, normals: Sequence[str]) -> list[list[str]]:
    """Largest sets of inputs in which the formula is jointly affine, built greedily in a few orders."""
    if normals and formula.affine(normals):
        return [list(normals)]
    parts = {name: formula.affine([name]) for name in normals}
    partners = {name: set(found[1][name].names) for name, found in parts.items() if found}
    blocks: dict[frozenset[str], list[str]] = {}
    for seed in sorted(partners, key=lambda name: -len(partners[name]))[: 2 * MOST_OUTER]:
        block = [seed]
        for name in sorted(partners, key=lambda name: len(partners[name])):
            if name != seed and partners[name].isdisjoint(block):
                block.append(name)
        if formula.affine(block):
            blocks[frozenset(block)] = block
    return list(blocks.values())


class Quadrature(Fragility):
    """One random input, or a few more around one of `inners`."""

    def __init__(
        self, problem: Problem, given: tuple[str, ...], settings: Settings, random: list[str], inners: list[Inner]
    ) -> None:
        super().__init__(problem, given)
        self.name, self.basis = "quadrature", "exact"
        self._settings, self._random, self._inners = settings, random, inners
        self._formulas = _formulas(problem)
        self._sampler: Fragility | None = None
        self._solved: Integral | None = None
        if inners:
            self.relative_error = AIM
            self.why = "Few inputs are random, so the probability is integrated by quadrature with an error check."
        else:
            self.is_cheap = True
            self.why = f"Only {random[0]} is random, so the probability is that of the values at which it fails."

    def converges(self) -> bool:
        """Solve a problem that has no conditions, and say whether the answer stands."""
        self._solved = self._integrate({})
        return bool(_accepted(self._solved).all())

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        integral = self._solved or self._integrate(conditions)
        accepted, void = _accepted(integral), integral.undefined > 1 - 1e-3
        if (integral.undefined[accepted] > _NEGLIGIBLE_ERROR).any():
            self.warn("A mode is NaN for very improbable inputs. They count as failures, and add under 0.1% to Pf.")
        pf = np.where(void, np.nan, integral.pf)
        left = np.flatnonzero(~accepted & ~void)
        if not len(left):
            return Estimates(pf)
        sampled = self._sample({key: column[left] for key, column in conditions.items()}, len(left))
        low, high = pf.copy(), pf.copy()
        pf[left], (low[left], high[left]) = sampled.pf, sampled.limits
        return Estimates(pf, low, high)

    def findings(self) -> dict[str, Any]:
        return {} if self._solved is None else {"details": {"quadrature_error": float(self._solved.error[0])}}

    def confirm(self, conditions: Conditions) -> bool:
        if self._sampler is None:
            return False
        left = ~_accepted(self._integrate(conditions))
        return bool(left.any()) and self._sampler.confirm({key: column[left] for key, column in conditions.items()})

    def _sample(self, conditions: Conditions, size: int) -> Estimates:
        if self._sampler is None:
            from ipbounds.precise.sampling.checked import CheckedSampling

            self._sampler = CheckedSampling(self.problem, self.given, self._settings)
            self.why += " Where that did not converge, it is sampled."
        before = self._sampler.evaluations
        sampled = self._sampler.estimate(conditions, size)
        self.evaluations += self._sampler.evaluations - before
        self.basis, self.is_cheap = self._sampler.basis, False
        self.relative_error = max(self.relative_error, self._sampler.relative_error)
        for message in self._sampler.warnings:
            self.warn(message)
        return sampled

    def _integrate(self, conditions: Conditions) -> Integral:
        batch = Batch.of(StandardSpace(self.problem, conditions))
        with np.errstate(all="ignore"):
            if self._inners:
                return self._on_lattices(batch)
            self.evaluations += batch.size
            return integrate_line(self._formulas, self.problem.logic, self._random[0], batch)

    def _on_lattices(self, batch: Batch) -> Integral:
        """Each row tries its most promising inner integral, and then its second."""
        best = Integral(np.zeros(batch.size), np.full(batch.size, np.inf), np.zeros(batch.size))
        for choices in np.argsort(self._efforts(batch), axis=0, kind="stable")[:2]:
            waiting = ~_accepted(best) & (best.undefined < 1 - 1e-3)
            for choice in np.unique(choices[waiting]):
                inner, rows = self._inners[choice], np.flatnonzero(waiting & (choices == choice))
                lattice = Lattice(inner, [name for name in self._random if name not in inner.names], batch.take(rows))
                for mine, theirs in zip(best, lattice.integrate(), strict=True):
                    mine[rows] = theirs
                self.evaluations += lattice.evaluations
        return best

    def _efforts(self, batch: Batch) -> Array:
        """A guess at the work, (inners, rows). An inner that carries little of the variance needs a fine lattice."""
        medians = {**batch.fixed, **{name: law.from_normal(np.zeros((1, 1))) for name, law in batch.laws.items()}}
        shares = {}
        for name, law in batch.laws.items():
            ends = {**medians, name: law.from_normal(np.broadcast_to([-3.0, 3.0], (batch.size, 2)))}
            margins = np.broadcast_to(self.problem.margin(ends), (batch.size, 2))
            shares[name] = np.nan_to_num((margins[:, 1] - margins[:, 0]) ** 2, posinf=0.0)
        total = sum(shares.values())
        efforts = []
        for inner in self._inners:
            share = np.nan_to_num(sum(shares[name] for name in inner.names) / total) + 1e-8
            # The end of a bounded law is a kink in the integrand.
            kinked = np.isfinite(self.problem.variables[inner.names[0]].support).all()
            nodes = 20 / np.sqrt(share) * (10 if kinked else 1)
            efforts.append(inner.cost * nodes ** (len(self._random) - len(inner.names)))
        return np.array(efforts)


def _accepted(integral: Integral) -> BoolArray:
    pf, error, undefined = integral
    converged = error <= ACCEPTED_ERROR * pf + 2 * undefined + _NEGLIGIBLE_ERROR
    return converged & (undefined <= _NEGLIGIBLE_UNDEFINED * pf + _NEGLIGIBLE_ERROR)


def _independent_groups(problem: Problem, random: Sequence[str]) -> list[list[str]]:
    """The modes, in groups that share no random input."""
    groups: list[tuple[list[str], set[str]]] = []
    for mode, state in problem.limit_states.items():
        inputs = set(state.names).intersection(random)
        linked = [group for group in groups if group[1] & inputs]
        groups = [group for group in groups if not group[1] & inputs]
        groups.append(([*(m for modes, _ in linked for m in modes), mode], inputs.union(*(own for _, own in linked))))
    return [modes for modes, _ in groups]


def _by_groups(
    problem: Problem, given: tuple[str, ...], settings: Settings, groups: list[list[str]]
) -> Fragility | None:
    kind = "series" if problem.logic.is_series else "parallel"
    parts = []
    for modes in groups:
        own = problem.replace(modes={mode: problem.limit_states[mode] for mode in modes}, system=kind)
        part = step_fragility(own, given) or affine_fragility(own, given) or quadrature_fragility(own, given, settings)
        if part is None:
            return None
        parts.append(part)
    return IndependentGroups(problem, given, parts)


class IndependentGroups(Fragility):
    """Modes, or groups of them, that share no random input and so fail independently."""

    def __init__(self, problem: Problem, given: tuple[str, ...], parts: list[Fragility]) -> None:
        super().__init__(problem, given)
        self.name, self._parts = "quadrature", parts
        self.why = "The modes fall into groups that share no random input, and each group is integrated on its own."
        logic = problem.logic
        self._logic = (
            1 if logic.is_series else len(parts) if logic.needed == logic.size else logic.needed or logic.listed
        )
        self._gather()

    def _gather(self) -> None:
        self.basis = next((part.basis for part in self._parts if part.basis != "exact"), "exact")
        self.is_cheap = all(part.is_cheap or part.is_step for part in self._parts)
        self.relative_error = max(part.relative_error for part in self._parts)
        self.evaluations = sum(part.evaluations for part in self._parts)
        self.warnings = list(dict.fromkeys(message for part in self._parts for message in part.warnings))

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        answers = [part.estimate(conditions, size) for part in self._parts]
        self._gather()
        pf = self._combined([answer.pf for answer in answers])
        if all(answer.low is None for answer in answers):
            return Estimates(pf)
        return Estimates(pf, *(self._combined([answer.limits[end] for answer in answers]) for end in (0, 1)))

    def confirm(self, conditions: Conditions) -> bool:
        return sum(part.confirm(conditions) for part in self._parts) > 0

    def _combined(self, probabilities: list[Array]) -> Array:
        beta = -ndtri(np.stack(np.broadcast_arrays(*probabilities), axis=1))
        return system_probability(beta, np.eye(len(probabilities)), self._logic)[0]
