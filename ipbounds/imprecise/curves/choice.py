"""Which kind of curve serves a fragility."""

from collections.abc import Mapping

import numpy as np

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.direct import DirectCurve, Section
from ipbounds.imprecise.lp.scale import Scale, centre_and_scale
from ipbounds.inputs.base import Input
from ipbounds.numerics.arrays import Array
from ipbounds.precise.fragility import Fragility
from ipbounds.precise.step import Step

_PROBES = 1000
_MOST_FEATURES = 60
_NARROWEST_BUMP = 1e-6


def fragility_curve(
    fragility: Fragility, name: str, knowledge: Input, fixed: Mapping[str, float], deadline: float
) -> Curve:
    """The fragility as a function of `name` over the support of `knowledge`; `fixed` has the other given keys."""
    return section_curve(Section(fragility, name, knowledge.support, fixed), centre_and_scale(knowledge), deadline)


def section_curve(section: Section, scale: Scale, deadline: float) -> Curve:
    fragility = section.fragility
    states = fragility.problem.limit_states.values()
    formulas = [state.formula for state in states if state.formula is not None]
    if isinstance(fragility, Step) and len(formulas) == len(states):
        from ipbounds.imprecise.curves.step import StepCurve

        return StepCurve(section, formulas, scale.unit)
    if isinstance(fragility, Step) and not section.is_monotone:
        return _probed_step(fragility, section, scale)
    if fragility.is_step or (fragility.is_cheap and fragility.basis == "exact" and _can_enclose(section, scale)):
        return DirectCurve(section)
    from ipbounds.imprecise.curves.interpolated import InterpolatedCurve

    return InterpolatedCurve(section, scale, _features(section, scale), deadline)


def _can_enclose(section: Section, scale: Scale) -> bool:
    """Whether the fragility proves anything about small cells."""
    if section.is_monotone:
        return True
    points = np.clip(scale.original(np.array([-2.31, -1.13, -0.37, 0.41, 1.07, 2.23])), *section.support)
    least, most = section.enclose(points, np.minimum(points + 1e-7 * scale.unit, section.support[1]))
    return bool(np.all((most - least < 1e-3) | np.isnan(section(points).pf)))


def _probed_step(step: Step, section: Section, scale: Scale) -> Curve:
    from ipbounds.imprecise.curves.probed import ProbedCurve, near_misses

    points = scale.points(*section.support, _PROBES)
    hidden = near_misses(lambda q: step.margin(section.conditions(q), len(q)), points)
    return ProbedCurve(lambda q: section(q).pf, np.concatenate([points, hidden]), (0.0, 1.0))


def _features(section: Section, scale: Scale) -> Array:
    """Where the parts of the formulas that hold only this variable turn, or their slopes do.

    A narrow peak can only be there, and so can a narrow bump on a monotone curve.
    """
    from ipbounds.imprecise.curves.formula import FormulaCurve, bends

    problem = section.fragility.problem
    others = {k: v for k, v in {**problem.constants, **section.fixed}.items() if k != section.name and "." not in k}
    points = scale.points(*section.support, 33)
    found = [np.empty(0)]
    if not section.is_monotone:
        found += [points, section.fragility.peaks(section.name, points, section.fixed)]
    for state in problem.limit_states.values():
        for part in [] if state.formula is None else state.formula.substitute(others).parts_in([section.name]):
            if not section.is_monotone:
                found.append(thinned(FormulaCurve(part, section.name, section.support, scale).knots, scale))
            found.append(_apart(bends(part, section.name, section.support, scale), scale))
    return np.unique(np.concatenate(found))


def _apart(knots: Array, scale: Scale) -> Array:
    """Without the knots that crowd. The rest close in on each bend from both sides, so some lie on any bump."""
    kept = knots[np.diff(knots, prepend=-np.inf) > _NARROWEST_BUMP * scale.unit]
    return kept if len(kept) <= 2 * _MOST_FEATURES else thinned(knots, scale)


def thinned(knots: Array, scale: Scale) -> Array:
    """One knot for each cluster, densest clusters first; refinement finds the flanks of a peak by itself."""
    gaps = np.diff(knots) / scale.unit
    padded = np.concatenate([[np.inf], gaps, [np.inf]])
    centres = np.flatnonzero((gaps <= padded[:-2]) & (gaps < padded[2:]))
    return knots[centres[np.argsort(gaps[centres])[:_MOST_FEATURES]]]
