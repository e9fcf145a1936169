"""Three ways to the mean and the distribution of the conditional Pf."""

from typing import NamedTuple

import numpy as np

from ipbounds.errors import SolverError
from ipbounds.imprecise.predictive.conditional_pf import ConditionalPf, SampleLaw
from ipbounds.imprecise.predictive.mean import mean_pf
from ipbounds.imprecise.predictive.quadratic import Quadratic, fit_quadratic
from ipbounds.imprecise.predictive.surface import Draws, Surface
from ipbounds.inputs.law import quiet
from ipbounds.inputs.moment_fits import square_normal
from ipbounds.inputs.sample_moments import sample_moments
from ipbounds.model.result import Range
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.precise.reduction import FourMoments, Stencil, hermite_rule
from ipbounds.precise.sampling.net import REPLICATES, Net
from ipbounds.precise.sampling.tally import Goal, Tally

_TOLERANCE = 0.003
_SECONDS = 60.0
_EVALUATIONS = 5_000_000
"""Of the limit states, for the mean and again for the quantiles, where the fragility is dear."""
_GOOD_FIT, _USEFUL_FIT = 0.1, 0.5
"""What a fit misses, as shares of the std of the index."""


class Outcome(NamedTuple):
    pf: float
    pf_95: Range | None
    conditional: ConditionalPf
    why: str


def by_point_estimates(surface: Surface, settings: Settings) -> Outcome:
    """The route of Li, Zhao and Lu, with seven points about the parameters' means."""
    rules = [hermite_rule(7, centre) for centre in surface.means]
    axial, paired = Stencil(rules, "univariate"), Stencil(rules, "bivariate")
    draws = surface(np.vstack(paired.coordinates()))
    if not np.isfinite(draws.beta).all():
        raise SolverError(
            "the point estimates are undefined: some have invalid parameters, or a Pf of 0, 1 or NaN; "
            f"use the default method. {' '.join(surface.fragility.warnings)}".strip()
        )
    pf = float(axial.moments(draws.pf[None, : axial.size]).mean[0])
    moments = paired.moments(draws.beta[None]).row(0)
    law = square_normal(moments["mean"], moments["std"], moments["skewness"])
    if not 0 <= pf <= 1 or np.isnan(law.from_normal(0.0)):
        raise SolverError("the point estimates are undefined: they give impossible moments; use the default method")
    if abs(moments["skewness"]) > 1:
        surface.fragility.warn("The index has a skewness beyond 1, outside the range of the square-normal fit.")
    paired_pf = float(paired.moments(draws.pf[None]).mean[0])
    if abs(paired_pf - pf) > 0.02 * pf:
        surface.fragility.warn(f"Pf is far from additive: the bivariate reduction gives a mean of {paired_pf:.4g}.")
    why = "Univariate reduction for the mean, bivariate for the index, and a square-normal fit."
    return Outcome(pf, None, ConditionalPf(law, moments), why)


def by_sampling(surface: Surface, settings: Settings) -> Outcome:
    """The reference: the fragility at every one of many parameter sets, and nothing fitted."""
    net = Net(surface.dimension, settings.seed)
    each = max((settings.samples or (2**16 if surface.fragility.is_cheap else 2**12)) // REPLICATES, 1)
    step = max(each // 32, 16)
    draws = _plain(surface, net, 0, min(step, each))
    for start in range(step, each, step):
        if settings.seconds_left(np.inf) < 0:
            break
        settings.report("Sampling the parameters", start / each)
        draws = draws + _plain(surface, net, start, min(start + step, each))
    tally = Tally.of_replicates(draws.pf.reshape(-1, REPLICATES).mean(axis=0))
    surface.check_valid(float((~draws.valid).mean()))
    pf, pf_95 = _settled(surface, tally, draws, np.full(len(draws.pf), 1 / len(draws.pf)))
    return Outcome(pf, pf_95, _of_sample(draws.beta[draws.usable]), "Quasi-Monte Carlo over the parameters.")


def by_checked_fit(surface: Surface, settings: Settings) -> Outcome:
    """The default: importance sampling for the mean; for the quantiles a quadratic index, if a sample bears it out."""
    is_cheap = surface.fragility.is_cheap
    size = 1024 if is_cheap else 64 if surface.dimension <= 8 else 128
    net = Net(surface.dimension, settings.seed)
    surface.confirm(np.zeros((surface.dimension, 1)))
    plain = _plain(surface, net, 0, 2 * size // REPLICATES)
    cost = surface.fragility.evaluations / max(surface.sets, 1)
    goal = Goal(
        error=settings.tolerance or max(_TOLERANCE, _own_error(plain)),
        budget=64 * size if is_cheap else int(np.clip(_EVALUATIONS / max(cost, 1), 4 * size, 32 * size)),
        out_of_time=lambda: settings.seconds_left(_SECONDS) < 0,
        report=lambda share: settings.report("Averaging over the parameters", share),
    )
    pf, pf_95 = _settled(surface, *mean_pf(surface, plain, settings.seed, size, goal))
    conditional, how = _distribution(surface, plain, net, goal)
    return Outcome(pf, pf_95, conditional, f"Importance sampling over the parameters for the mean; {how}.")


def _own_error(draws: Draws) -> float:
    """The relative standard error of a sampled fragility: the mean gains little from being more accurate."""
    return float((draws.high - draws.low).sum() / (4 * draws.pf.sum())) if draws.pf.any() and draws.low.any() else 0.0


def _distribution(surface: Surface, plain: Draws, net: Net, goal: Goal) -> tuple[ConditionalPf, str]:
    """More sets are drawn while a quadratic index misses much; one that misses most is not used."""
    while _fit_within(plain, _GOOD_FIT) is None and 2 * len(plain.pf) <= goal.budget and not goal.out_of_time():
        each = len(plain.pf) // REPLICATES
        plain = plain + _plain(surface, net, each, 2 * each)
    surface.check_valid(float((~plain.valid).mean()))
    fit, beta = _fit_within(plain, _USEFUL_FIT), plain.beta[plain.usable]
    finite = beta[np.isfinite(beta)]
    if len(finite) > 1:
        # The 95% point of n normal values has a standard error of 2.1 std/sqrt(n), and ln Pf moves beta times as far.
        error = 2.1 * (fit.scatter if fit else finite.std()) / len(beta) ** 0.5 * max(np.quantile(finite, 0.05), 1)
        if error > 0.05:
            surface.fragility.warn(f"The upper quantiles of Pf have a standard error of roughly {error:.0%}.")
    if fit is None:
        return _of_sample(beta), f"the quantiles are those of {len(beta):,} sets"
    how = f"the quantiles are from a quadratic fit of the index, corrected by what it misses (std {fit.scatter:.1g})"
    return _of_sample(_fitted_sample(fit, plain, net)), how


def _plain(surface: Surface, net: Net, start: int, stop: int) -> Draws:
    """Ordered so that the replicate is the last axis, whatever is appended."""
    return surface(net.points(start, stop).swapaxes(1, 2).reshape(surface.dimension, -1))


def _fit_within(plain: Draws, share: float) -> Quadratic | None:
    beta = plain.beta[plain.valid]
    fit = fit_quadratic(plain) if np.isfinite(beta).all() else None
    return fit if fit is not None and fit.scatter <= share * beta.std() else None


def _fitted_sample(fit: Quadratic, plain: Draws, net: Net) -> Array:
    """The fit at many parameter sets, plus what it missed at a true set of like rank."""
    each = 2**13 if net.dimension <= 32 else 2**11
    fitted = np.sort(fit(net.points(0, each).reshape(net.dimension, -1)))
    known = fit(plain.v[:, plain.valid])
    order = np.argsort(known)
    missed = (plain.beta[plain.valid] - known)[order]
    rank = np.searchsorted(known[order], fitted) + net.random(2).integers(-8, 8, len(fitted))
    return fitted + missed[np.clip(rank, 0, len(missed) - 1)]


@quiet
def _of_sample(beta: Array) -> ConditionalPf:
    if not len(beta):
        raise SolverError("the conditional Pf is undefined for every parameter set")
    moments = sample_moments(beta) if np.isfinite(beta).all() else (np.nan,) * 4
    return ConditionalPf(SampleLaw.of(beta), dict(zip(FourMoments._fields, moments, strict=True)))


def _settled(surface: Surface, tally: Tally, draws: Draws, weights: Array) -> tuple[float, Range]:
    """The mean and its limits. Those of a sampled fragility add in full, since all sets share its random numbers."""
    surface.check_defined(draws, weights, tally.pf)
    below, above = float(weights @ (draws.pf - draws.low)), float(weights @ (draws.high - draws.pf))
    if tally.pf == 0:
        surface.fragility.warn("No parameter set that was tried can fail; the mean is not proved to be zero.")
        return 0.0, Range(0.0, min(3 / len(weights) + above, 1.0))
    if tally.relative_error > 0.03:
        surface.fragility.warn(f"The mean Pf has a standard error of {tally.relative_error:.0%}.")
    return tally.pf, Range(max(tally.low - below, 0.0), min(tally.high + above, 1.0))
