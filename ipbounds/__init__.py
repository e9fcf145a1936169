"""Bounds on failure probabilities when the inputs are only partly known."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ipbounds._version import __version__ as __version__

if TYPE_CHECKING:
    pass

_PUBLIC = {
    "errors": "InputError IpboundsError SolverError UnsupportedError",
    "inputs.base": "Interval",
    "inputs.families": "Beta Exponential Frechet GEV Gamma Gumbel Lognormal Normal Uniform Weibull",
    "inputs.moments": "Moments",
    "inputs.conditional": "Conditional",
    "inputs.pseudo_normal": "CubicNormal LMomentNormal ShiftedLognormal SquareNormal",
    "inputs.pbox": "PBox",
    "inputs.focal": "Focal",
    "inputs.near": "Near",
    "inputs.constrained": "Constrained",
    "studies.sensitivity": "sensitivity",
    "inputs.data": "from_data",
    "model.problem": "Problem",
    "model.limit_state": "Function",
    "model.system": "System",
    "model.life": "Life",
    "model.frame": "Frame",
    "model.result": "Result",
    "precise.form": "FORM",
    "precise.sorm": "SORM",
    "precise.point_estimate": "PointEstimate",
    "precise.sampling.monte_carlo": "MonteCarlo",
    "precise.sampling.importance": "ImportanceSampling",
    "precise.sampling.line": "LineSampling",
    "precise.sampling.subset": "SubsetSimulation",
    "imprecise.interval_mc.method": "IntervalMonteCarlo",
    "imprecise.interval_mc.value_pbox": "formula_pbox",
    "imprecise.envelope": "pbox_of",
    "imprecise.system_bounds.bounds": "system_bounds",
    "studies.system": "analyse_system",
    "imprecise.random_parameters": "RandomParameters",
    "imprecise.expectation": "bound_expectation",
    "studies.solve": "solve",
    "studies.assessment.assess": "assess",
    "studies.life.service_life": "service_life",
    "studies.life.processes": "StationaryProcess rice_rate",
    "studies.life.outcrossing": "phi2",
    "studies.mechanisms": "dominant_mechanisms",
    "studies.factors": "design_factors",
    "files.problem_file": "load",
    "files.plots.plot": "plot",
    "files.reports.write": "write_report",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import each public name on first use, so that a run loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ipbounds' has no attribute '{name}'")
    return getattr(import_module(f"ipbounds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
