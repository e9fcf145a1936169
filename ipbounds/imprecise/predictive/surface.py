"""The conditional failure probability over the standard normal space of the random parameters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ipbounds.errors import InputError, SolverError, UnsupportedError
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.law import log_phi
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array, BoolArray
from ipbounds.precise.fragility import Evaluator

MOST_PARAMETERS = 200
NEGLIGIBLE_SHARE = 1e-3
_ROWS_AT_ONCE = 2048
_SAMPLES_EACH = 20_000
_PROBES = np.linspace(-8, 8, 321)


@dataclass(frozen=True)
class Draws:
    """Parameter sets `v` (k, m), and at each the conditional Pf with its 95% limits.

    All three are zero where the set is not `valid`, or the answer is `undefined`.
    """

    v: Array
    pf: Array
    low: Array
    high: Array
    valid: BoolArray
    undefined: BoolArray

    @property
    def usable(self) -> BoolArray:
        return self.valid & ~self.undefined

    @property
    def beta(self) -> Array:
        return np.where(self.usable, -ndtri(self.pf), np.nan)

    def __add__(self, other: "Draws") -> "Draws":
        return Draws(**{key: np.concatenate([mine, vars(other)[key]], axis=-1) for key, mine in vars(self).items()})


class Surface:
    """The fragility given the random parameters, which are independent of each other."""

    def __init__(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> None:
        self._owners = {name: v for name, v in problem.of_kind("random").items() if isinstance(v, Distribution)}
        self.parameters = {
            f"{name}.{key}": parameter
            for name, variable in self._owners.items()
            for key, parameter in variable.parameters.items()
            if isinstance(parameter, Distribution)
        }
        self.dimension = len(self.parameters)
        if self.dimension > MOST_PARAMETERS:
            raise UnsupportedError(f"there are {self.dimension} random parameters; the limit is {MOST_PARAMETERS}")
        self.fragility = evaluator.fragility(problem, tuple(self.parameters), settings)
        self.sets = 0
        self.at_means = self(self.means[:, None])
        if self._is_too_dear(evaluator, settings):
            self.fragility = evaluator.fragility(
                problem, self.fragility.given, replace(settings, samples=_SAMPLES_EACH)
            )
            self.sets = 0
        self._check_parameter_ranges()

    def _is_too_dear(self, evaluator: Evaluator, settings: Settings) -> bool:
        """A sampler's default effort suits one answer, not hundreds. `auto` has its own budget for a batch."""
        is_default = evaluator.name != "auto" and settings.samples is None and settings.tolerance is None
        return is_default and self.fragility.basis == "sampled" and self.fragility.evaluations > 2 * _SAMPLES_EACH

    @property
    def means(self) -> Array:
        """The point at which every parameter has its mean, or its median if it has none."""
        centre = np.array([law.to_normal(law.mean) for law in self.parameters.values()])
        return np.where(np.isfinite(centre), centre, 0.0)

    def __call__(self, v: Array) -> Draws:
        conditions, answers = self._conditions(v), np.zeros((3, v.shape[1]))
        valid = self._valid(conditions)
        rows = np.flatnonzero(valid)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            estimates = self.fragility({key: values[chunk] for key, values in conditions.items()})
            answers[:, chunk] = estimates.pf, *estimates.limits
        self.sets += len(rows)
        undefined = np.isnan(answers[0])
        pf, low, high = np.where(undefined, 0.0, answers)
        return Draws(v, pf, low, high, valid, undefined)

    def confirm(self, v: Array) -> bool:
        """Tell the fragility which parameter sets matter. True if its earlier answers have changed."""
        conditions = self._conditions(v)
        valid = self._valid(conditions)
        return bool(valid.any()) and self.fragility.confirm({key: value[valid] for key, value in conditions.items()})

    def check_defined(self, draws: Draws, weights: Array, pf: float) -> None:
        """Refuse if the sets without an answer, with these `weights`, could move the mean `pf`."""
        if not draws.undefined.any():
            return
        share = float(np.abs(weights[draws.undefined]).sum())
        example = self._conditions(draws.v[:, draws.undefined])
        place = ", ".join(f"{key} = {values[0]:.6g}" for key, values in example.items())
        message = f"The conditional Pf is undefined on a share of about {share:.2g} of the parameters, such as {place}."
        if share > NEGLIGIBLE_SHARE * pf:
            error = InputError if self.fragility.basis == "exact" else SolverError
            raise error(" ".join([message, *self.fragility.warnings]))
        self.fragility.warn(f"{message} That is too improbable to move the answer.")

    def check_valid(self, share: float, what: str = "The set of random parameters") -> None:
        """Parameter sets that describe no law are left out, if their probability `share` is negligible."""
        message = f"{what} gives no valid distribution with a probability of about {share:.2g}"
        if share > NEGLIGIBLE_SHARE:
            raise InputError(f"{message}; cut the parameter's law with min or max, or choose a positive one")
        if share > 1e-9:
            self.fragility.warn(f"{message}. Those values are left out.")

    def _conditions(self, v: Array) -> dict[str, Array]:
        return {key: law.from_normal(row) for (key, law), row in zip(self.parameters.items(), v, strict=True)}

    def _valid(self, conditions: dict[str, Array]) -> BoolArray:
        valid = np.ones(len(next(iter(conditions.values()))), dtype=bool)
        for name, variable in self._owners.items():
            own = {key.partition(".")[2]: value for key, value in conditions.items() if key.startswith(f"{name}.")}
            valid &= np.isfinite(variable.law(own).from_normal(0.0))
        return valid

    def _check_parameter_ranges(self) -> None:
        masses = np.exp(log_phi(_PROBES)) * (_PROBES[1] - _PROBES[0])
        for name, variable in self._owners.items():
            medians = variable.corners()
            for key in medians:
                law = variable.law({**medians, key: self.parameters[f"{name}.{key}"].from_normal(_PROBES)})
                invalid = ~np.isfinite(law.from_normal(0.0))
                self.check_valid(float(masses[invalid].sum()), f"The parameter {name}.{key}")
