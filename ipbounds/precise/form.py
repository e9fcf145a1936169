"""FORM: each mode is replaced by its tangent plane at its nearest design point."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from ipbounds.errors import InputError, SolverError
from ipbounds.inputs.base import as_number
from ipbounds.model.limit_state import LimitState
from ipbounds.model.problem import Problem
from ipbounds.model.result import DesignPoint
from ipbounds.model.settings import Settings
from ipbounds.model.space import StandardSpace
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.numerics.multinormal import system_probability
from ipbounds.precise.affine import affine_fragility
from ipbounds.precise.design_points import DesignPoints, find_design_points
from ipbounds.precise.fragility import Conditions, Estimates, Evaluator, Fragility
from ipbounds.precise.normal_margin import DIFFERENCE_STEP, NormalMargin
from ipbounds.precise.search.undefined import nearest_undefined
from ipbounds.precise.step import step_fragility

NEGLIGIBLE_SHARE = 0.01
_ROUNDED_TO_AN_END = 7.0


@dataclass(frozen=True, kw_only=True)
class FORM(Evaluator):
    """The first-order reliability method.

    `tolerance` on the design point and `step`, of the finite differences of a Python function, are in standard
    deviations: raise `step` for a noisy model. `explore=False` saves the calls that look for other design points.
    """

    name: ClassVar[str] = "form"
    tolerance: float = 1e-6
    iterations: int = 60
    step: float = DIFFERENCE_STEP
    explore: bool = True

    def __post_init__(self) -> None:
        for option in ("tolerance", "step"):
            if not 0 < as_number(getattr(self, option), option) < 1:
                raise InputError(f"{option} must lie between 0 and 1, not {getattr(self, option):g}")
        if isinstance(self.iterations, bool) or not isinstance(self.iterations, int) or self.iterations < 1:
            raise InputError(f"iterations must be a whole number of 1 or more, not {self.iterations!r}")

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        if step := step_fragility(problem, given):
            return step
        affine = affine_fragility(problem, given) if _is_affine_in_normals(problem, given) else None
        if affine and given:
            affine.name = self.name
            return affine
        fragility = self._approximation(problem, given, settings)
        if affine:
            fragility.exact, fragility.basis, fragility.why = affine, affine.basis, affine.why
        return fragility

    def _approximation(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> "FirstOrder":
        return FirstOrder(problem, given, settings, self)


def _is_affine_in_normals(problem: Problem, given: tuple[str, ...]) -> bool:
    random = {name: variable for name, variable in problem.uncertain.items() if name not in given}
    return all(getattr(variable, "family", "") == "normal" for variable in random.values()) and all(
        state.formula and state.formula.affine(random) for state in problem.limit_states.values()
    )


class FirstOrder(Fragility):
    """The fragility by FORM."""

    why = "Each mode is replaced by its tangent plane at its nearest design point."
    relative_error = 1e-7
    exact: Fragility | None = None
    """The closed form, for modes that are their own tangent planes."""

    def __init__(self, problem: Problem, given: tuple[str, ...], settings: Settings, options: FORM) -> None:
        super().__init__(problem, given)
        self.name, self.basis = options.name, "approximate"
        self.options = options
        self._has_model = any(state.formula is None for state in problem.limit_states.values())
        self._most_calls = settings.max_calls if self._has_model else None
        if self._has_model:
            self.relative_error = 1e-5
        self._points: dict[str, DesignPoints] = {}
        self._space: StandardSpace | None = None

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        if self.exact is None:
            return Estimates(self._solve(conditions, decisive=not self.given))
        self._search(conditions, explore=False)
        estimates = self.exact.estimate(conditions, size)
        self.basis = self.exact.basis
        return estimates

    def confirm(self, conditions: Conditions) -> bool:
        if self.exact is None:
            self._solve(conditions, decisive=True)
        return False

    def _search(self, conditions: Conditions, *, explore: bool) -> StandardSpace:
        self._space = StandardSpace(self.problem, conditions)
        for mode, state in self.problem.limit_states.items():
            self._points[mode] = find_design_points(
                state,
                self._space,
                explore=explore,
                tolerance=self.options.tolerance,
                iterations=self.options.iterations,
                step=self.options.step,
                count=self._count,
            )
        return self._space

    def _solve(self, conditions: Conditions, *, decisive: bool) -> Array:
        """`decisive` conditions carry the answer, so that all that is doubtful about them must be said."""
        space, indices = self._search(conditions, explore=self.options.explore), []
        for mode, state in self.problem.limit_states.items():
            self._review(mode, self._points[mode], conditions, decisive)
            indices.append(self._index(mode, self._margin(state, space), self._points[mode]))
        alphas = np.stack([points.alpha[:, :, 0] for points in self._points.values()], axis=2)
        logic = self.problem.logic
        pf = half_spaces(alphas, np.stack(indices, axis=1), logic.needed or logic.listed)
        self._check_defined(space, pf, decisive)
        return pf

    def _margin(self, state: LimitState, space: StandardSpace) -> NormalMargin:
        return NormalMargin(state, space, self._count, self.options.step)

    def _index(self, mode: str, margin: NormalMargin, points: DesignPoints) -> Array:
        """The reliability index of one mode, per condition."""
        if points.beta.shape[1] > 1:
            tails = np.where(points.found, ndtr(-np.abs(points.beta)), 0.0)
            if (tails[:, 1] > NEGLIGIBLE_SHARE * tails[:, 0]).any():
                self.warn(
                    f"Mode {mode} has several design points that matter, and FORM counts only the nearest. "
                    "The method auto counts them all."
                )
        return points.beta[:, 0]

    def _count(self, points: int) -> None:
        if self._most_calls is not None and self.evaluations + points > self._most_calls:
            raise SolverError(f"{self.name} needs more than the {self._most_calls:,} calls that max_calls allows")
        self.evaluations += points

    def _review(self, mode: str, points: DesignPoints, conditions: Conditions, decisive: bool) -> None:
        beta = points.beta[:, 0]
        if (points.found & ~points.converged)[:, 0].any():
            self.warn(
                f"The search for the design point of mode {mode} did not converge; a nearer one may exist. "
                "The method auto does not depend on it."
            )
        if (
            decisive
            and (np.isfinite(beta) & (beta > _ROUNDED_TO_AN_END)).any()
            and self._only_touches(mode, conditions)
        ):
            self.warn(f"Mode {mode} reaches zero only at the very ends of its inputs' ranges, so its true Pf may be 0.")
        if not decisive or np.isfinite(beta).all():
            return
        if np.isnan(beta).any():
            self.warn(f"Mode {mode} is NaN at the median of its inputs, and no design point was found.")
        safe, failed = self._proved(mode, conditions)
        if np.all(safe):
            self.warn(f"Mode {mode} cannot fail: its margin is positive for all values that its inputs can take.")
        elif np.all(failed):
            self.warn(f"Mode {mode} fails for all values that its inputs can take.")
        elif (np.isinf(beta) & ~safe & ~failed).any():
            self.warn(
                f"No design point of mode {mode} was found within 38 standard deviations, so its probability is "
                "taken to be 0 or 1. That is not proved."
            )

    def _only_touches(self, mode: str, conditions: Conditions) -> bool:
        """Whether the design point may owe itself to rounding, which puts a bounded input at the end of its range."""
        formula = self.problem.limit_states[mode].formula
        if formula is None:
            return False
        margin = formula.enclose(self.value_boxes({key: (value, value) for key, value in conditions.items()}))
        return bool(np.all(np.isfinite(margin.hi) & (np.abs(margin.lo) <= 1e-12 * margin.hi)))

    def _proved(self, mode: str, conditions: Conditions) -> tuple[BoolArray, BoolArray]:
        """Per condition, whether the mode is proved to be safe, and to fail, whatever its random inputs are."""
        formula = self.problem.limit_states[mode].formula
        if formula is None:
            return np.array(False), np.array(False)
        margin = formula.enclose(self.value_boxes({key: (value, value) for key, value in conditions.items()}))
        defined = ~np.asarray(margin.undefined)
        return defined & (margin.lo > 0), defined & (margin.hi <= 0)

    def _check_defined(self, space: StandardSpace, pf: Array, decisive: bool) -> None:
        """NaN is never safe: refuse if a region of it could move the answer, and otherwise say that it is there."""
        if not space.dimension or not (decisive or self.options.explore):
            return
        for mode, state in self.problem.limit_states.items():
            share, u = nearest_undefined(self._margin(state, space), pf, self._points[mode].alpha[:, :, 0])
            row = int(share.argmax())
            if not share[row]:
                continue
            values = space.take(np.array([row])).values(u[:, row, None, None])
            example = ", ".join(f"{name} = {np.ravel(values[name])[0]:.6g}" for name in state.names[:12])
            place = f"on a share of about {share[row]:.2g} of its inputs, such as {example}"
            if not decisive:
                self.warn(f"Mode {mode} is NaN for some values of its inputs, which {self.name} does not count.")
            elif share[row] > NEGLIGIBLE_SHARE * np.nanmax(pf):
                raise InputError(f"mode {mode} is NaN {place}; say what happens there, or cut the inputs' ranges")
            else:
                self.warn(f"Mode {mode} is NaN {place}. That is too improbable to move the answer.")

    def findings(self) -> dict[str, Any]:
        if self._space is None:
            return {}
        listed = [
            describe_point(mode, self._space, points, int(column))
            for mode, points in self._points.items()
            for column in np.flatnonzero(points.found[0])
        ]
        converged = all(
            points.converged[0, 0] or np.all(self._proved(mode, {})[int(points.beta[0, 0] < 0)])
            for mode, points in self._points.items()
        )
        return {
            "design_points": tuple(sorted(listed, key=lambda point: abs(point.beta))),
            "details": {"converged": bool(converged or self.exact)},
        }


def half_spaces(alpha: Array, beta: Array, logic: tuple[tuple[int, ...], ...] | int) -> Array:
    """The probability of a system of half-spaces alpha . u >= beta, with `alpha` (d, n, k) and `beta` (n, k)."""
    size = beta.shape[1]
    if size == 1:
        return ndtr(-beta[:, 0])
    correlation = np.einsum("dni,dnj->nij", alpha, alpha).clip(-1, 1)
    correlation[:, np.arange(size), np.arange(size)] = 1
    return system_probability(beta, correlation, logic)[0]


def describe_point(mode: str, space: StandardSpace, points: DesignPoints, column: int) -> DesignPoint:
    """One design point of the first condition, in the user's variables.

    With correlation the importance is taken along the variables, not the independent axes, so that it does not
    depend on their order (Der Kiureghian's gamma).
    """
    values = space.values(points.u[:, :1, column, None])
    direction = points.alpha[:, 0, column]
    if space.cholesky is not None:
        direction = np.linalg.solve(space.cholesky[0].T, direction)
    shares = direction**2 / (direction @ direction)
    return DesignPoint(
        mode,
        float(points.beta[0, column]),
        {name: float(np.ravel(values[name])[0]) for name in space.names},
        dict(zip(space.names, shares.tolist(), strict=True)),
        bool(points.converged[0, column]),
    )
