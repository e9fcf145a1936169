"""Distribution parameters that are themselves random, which makes the failure probability random."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ipbounds.errors import reject_unknown
from ipbounds.imprecise.method import Method
from ipbounds.imprecise.predictive.routes import by_checked_fit, by_point_estimates, by_sampling
from ipbounds.imprecise.predictive.surface import Surface
from ipbounds.model.problem import Problem
from ipbounds.model.result import Accuracy, Range, Result
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator

_ROUTES = {"auto": by_checked_fit, "point-estimate": by_point_estimates, "sampling": by_sampling}
_PERCENTILES = (50, 90, 95)


@dataclass(frozen=True)
class RandomParameters(Method):
    """The mean Pf over the random parameters, and the distribution of the conditional Pf.

    `route` is "auto"; "point-estimate", the approximate route of Li, Zhao and Lu; or "sampling", a plain reference.
    The result's `details` hold `beta_moments`, `pf_at_means` and `conditional_pf`, which has pdf, cdf and quantile.
    """

    route: Literal["auto", "point-estimate", "sampling"] = "auto"
    name: ClassVar[str] = "random-parameters"

    def __post_init__(self) -> None:
        reject_unknown([self.route], _ROUTES, "route")

    def refusal(self, problem: Problem) -> str | None:
        if not problem.is_precise:
            return "it needs every input to be precise, given the random parameters"
        return None if problem.of_kind("random") else "no distribution parameter is random"

    def solve(self, problem: Problem, evaluator: Evaluator, settings: Settings) -> Result:
        # In the sampling route `samples` counts the parameter sets.
        inner = dataclasses.replace(settings, samples=None) if self.route == "sampling" else settings
        surface = Surface(problem, evaluator, inner)
        pf, pf_95, conditional, why = _ROUTES[self.route](surface, settings)
        at_means = surface.at_means
        moments = conditional.beta_moments
        if np.isfinite(moments["skewness"]):
            spread = f"mean {moments['mean']:.3f}, std {moments['std']:.3f} and skewness {moments['skewness']:.3f}"
            why = f"The conditional beta has {spread}. {why}"
        result = surface.fragility.result(
            self.name,
            Range(pf, pf),
            "point",
            why=why,
            pf_quantiles={str(q): float(conditional.quantile(q / 100)) for q in _PERCENTILES},
            details={
                "route": self.route,
                "beta_moments": moments,
                "pf_at_means": float(at_means.pf[0]) if at_means.usable[0] else None,
                "conditional_pf": conditional,
                "parameter_sets": surface.sets,
            },
        )
        is_approximate = pf_95 is None or surface.fragility.basis == "approximate"
        return result.replace(accuracy=Accuracy("approximate") if is_approximate else Accuracy("sampled", pf_95))


def papers_route() -> RandomParameters:
    """`--method parameter-points`."""
    return RandomParameters("point-estimate")


def sampling_route() -> RandomParameters:
    """`--method parameter-sampling`."""
    return RandomParameters("sampling")
