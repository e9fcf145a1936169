"""The fragility curve, with the laws that reach the bounds and the dual functions that prove them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ipbounds.files.plots.canvas import BEST, INK, WORST, Panel, legend_above, literal, log_limits, log_probability
from ipbounds.files.plots.pbox import cdf_line
from ipbounds.imprecise.lp.scale import centre_and_scale
from ipbounds.inputs.base import Input, Interval
from ipbounds.model.cases import Case, Mixture
from ipbounds.model.problem import Problem
from ipbounds.model.result import Result
from ipbounds.model.settings import Settings
from ipbounds.numerics.arrays import Array
from ipbounds.studies.solve import EVALUATORS, evaluator_named

_POINTS, _POINTS_IF_COMPUTED = 401, 61
_USUAL_REACH, _FARTHEST = 3.5, 60.0
"""In standard units: what is always shown, and how far the axis goes for a mass that matters."""
_LOG_BELOW = 2e-3
_MOST_STEMS = 8
_EVERYWHERE, _ON_AVERAGE = "at every point", "on average"


class _End(NamedTuple):
    """What belongs to one end of the bound."""

    label: str
    colour: str
    sign: int
    law: Mixture
    curve: Callable[[Array], Array]
    dual: Any


def fragility_panel(result: Result) -> Panel | None:
    """None unless one input stands out: the only one with a free law, or else an interval that is alone."""
    name = result.curve[0] if result.curve else _leading_input(result)
    if name is None or not result.worst_case or not result.best_case or name not in result.worst_case:
        return None
    duals = (result.certificate.upper, result.certificate.lower) if result.certificate else (None, None)
    sides = (("worst case", WORST, 1, result.worst_case), ("best case", BEST, -1, result.best_case))
    ends = [
        _End(label, colour, sign, _as_mixture(case[name]), _curve(result, name, case), dual)
        for (label, colour, sign, case), dual in zip(sides, duals, strict=True)
    ]
    knowledge = result.problem.variables[name] if result.problem else None
    q = _grid(knowledge, ends, _POINTS if result.curve else _POINTS_IF_COMPUTED)
    is_shared = result.curve is not None or len(result.worst_case) == 1
    with np.errstate(all="ignore"):
        worst = ends[0].curve(q)
        curves = [worst, worst if is_shared else ends[1].curve(q)]
        proofs = [_proof(end, q, curve) for end, curve in zip(ends, curves, strict=True)]
    is_log = 0 < result.pf.upper < _LOG_BELOW and not np.isin(worst, (0, 1)).all()
    has_laws = not isinstance(knowledge, Interval)

    def draw(figure: SubFigure) -> None:
        rows = figure.subplots(1 + has_laws, sharex=True, squeeze=False, height_ratios=[2.4, 1][: 1 + has_laws])[:, 0]
        _draw_curves(rows[0], q, ends, curves, proofs, not has_laws)
        top = float(np.max(np.nan_to_num(curves)))
        if is_log:
            floor = max(result.pf.lower / 100, result.pf.upper * 1e-10, float(np.min(np.nan_to_num(curves, nan=1))))
            log_probability(
                rows[0], "y", *log_limits([min(floor, result.pf.upper / 10, top / 100), 3 * top], decades=40)
            )
        else:
            rows[0].set_ylim(-0.08 * (top or 1), 1.12 * (top or 1))
        rows[0].set_ylabel(f"Pf given {literal(name, 16)}")
        if has_laws:
            _draw_laws(rows[1], ends, (q[0], q[-1]))
        rows[-1].set(xlabel=literal(name), xlim=(q[0] - 0.04 * np.ptp(q), q[-1] + 0.04 * np.ptp(q)))

    return Panel(draw, 4.3 if has_laws else 2.9, _caption(name, ends, proofs, is_shared, has_laws))


def _leading_input(result: Result) -> str | None:
    """The curve must then be computed afresh, which is cheap only for formulas that need no sampling."""
    problem, case = result.problem, result.worst_case
    if problem is None or case is None or problem.life or problem.dependent_groups or problem.of_kind("random"):
        return None
    if result.accuracy.basis == "sampled" or any(state.formula is None for state in problem.limit_states.values()):
        return None
    names = list(problem.of_kind("free") or problem.of_kind("interval", "family"))
    if len(names) != 1:
        return None
    variable = problem.variables[names[0]]
    is_drawable = variable.kind == "free" or (variable.kind == "interval" and np.isfinite(variable.support).all())
    return names[0] if is_drawable else None


def _as_mixture(law: Any) -> Mixture:
    return law if isinstance(law, Mixture) else Mixture(np.array([law]), np.ones(1))


def _curve(result: Result, name: str, case: Case) -> Callable[[Array], Array]:
    """The fragility along `name`, with the other imprecise inputs as in `case`."""
    if result.curve:
        return result.curve[1]
    assert isinstance(result.problem, Problem)
    pinned = result.problem.with_values({key: value for key, value in case.items() if key != name})
    fragility = evaluator_named(fragility_used(result)).fragility(pinned, (name,), Settings(result.seed or 0))
    return lambda q: fragility({name: q}).pf


def fragility_used(result: Result) -> str:
    """The name that gives the same precise method again."""
    return result.fragility if result.approximation_accepted and result.fragility in EVALUATORS else "auto"


def _grid(knowledge: Input | None, ends: list[_End], count: int) -> Array:
    """Over the bulk of the input, and out to the masses that make up the bounds."""
    assert knowledge is not None
    if isinstance(knowledge, Interval):
        return np.unique([*np.linspace(*knowledge.support, count), *(end.law.points[0] for end in ends)])
    scale, (low, high) = centre_and_scale(knowledge), knowledge.support
    reach = [-_USUAL_REACH, _USUAL_REACH]
    marked = np.concatenate([end.law.points[_heaviest(end.law)] for end in ends])
    law, curve = ends[0].law, ends[0].curve
    if len(law.points) <= _POINTS or count == _POINTS:
        with np.errstate(all="ignore"):
            shares = law.masses * np.nan_to_num(curve(law.points))
        z = scale.standard(law.points[shares > 0.02 * shares.sum()])
        reach += list(1.15 * z[np.abs(z) < _FARTHEST])
    heavy = scale.standard(np.concatenate([end.law.points[end.law.masses > 0.01] for end in ends]))
    reach += list(1.05 * heavy[np.abs(heavy) < 3 * _USUAL_REACH])
    reach += [z for z in scale.standard(np.array([low, high])) if abs(z) < 1.5 * _USUAL_REACH]
    first, last = np.clip(scale.original(np.array([min(reach), max(reach)])), low, high)
    # Both sides of a mass, since the fragility may jump there.
    near = np.concatenate([marked, marked - 1e-6 * scale.unit, marked + 1e-6 * scale.unit])
    return np.unique(np.concatenate([np.linspace(first, last, count), near[(first <= near) & (near <= last)]]))


def _heaviest(law: Mixture) -> np.ndarray:
    return np.argsort(-law.masses, kind="stable")[: 2 * _MOST_STEMS]


def _proof(end: _End, q: Array, curve: Array) -> Array | None:
    """The dual function's values. One that was found for other values of the other inputs proves nothing here."""
    if not callable(end.dual) or not getattr(end.dual, "holds", "").startswith((_EVERYWHERE, _ON_AVERAGE)):
        return None  # Any other is only a part of the proof, and would mislead alone.
    values = end.dual(q)
    slack = 1e-2 * np.nanmax(curve, initial=0)
    is_crossed = end.dual.holds == _EVERYWHERE and np.any(end.sign * (curve - values) > slack)
    return None if is_crossed or not np.isfinite(values).all() else values


def _draw_curves(
    axes: Axes, q: Array, ends: list[_End], curves: list[Array], proofs: list[Array | None], names_ends: bool
) -> None:
    is_shared = curves[0] is curves[1]
    if is_shared:
        axes.plot(q, curves[0], color=INK, linewidth=2, label="fragility")
    for end, curve, proof in zip(ends, curves, proofs, strict=True):
        if not is_shared:
            axes.plot(q, curve, color=end.colour, linewidth=2, label=f"fragility, {end.label}")
        if proof is not None:
            label = f"certificate, {'upper' if end.sign > 0 else 'lower'} bound"
            label += "" if end.dual.holds == _EVERYWHERE else f" ({_ON_AVERAGE})"
            axes.plot(q, proof, "--" if end.sign > 0 else "-.", color=end.colour, linewidth=1.2, label=label)
        if (stems := _stems(end.law, (q[0], q[-1]))) is not None:
            heights = np.interp(stems[0], q, curve)
            axes.plot(
                stems[0], heights, _marker(end), color=end.colour, mec="white", ms=7, label=end.label * names_ends
            )
    axes.grid()
    legend_above(axes, 3 if is_shared else 2)


def _marker(end: _End) -> str:
    return "o" if end.sign > 0 else "s"


def _stems(law: Mixture, window: tuple[float, float]) -> tuple[Array, Array] | None:
    """The places and masses in the window, joined where they would overlap; None unless the law is a few points."""
    if law.starts is not None or len(law.points) > 4 * _MOST_STEMS:
        return None
    order = [at for at in np.argsort(law.points) if window[0] <= law.points[at] <= window[1] and law.masses[at] > 0]
    groups = np.split(order, np.flatnonzero(np.diff(law.points[order]) > 0.01 * np.ptp(window)) + 1) if order else []
    places = [law.points[group[np.argmax(law.masses[group])]] for group in groups]
    masses = [law.masses[group].sum() for group in groups]
    return (np.array(places), np.array(masses)) if len(groups) <= _MOST_STEMS else None


def _draw_laws(axes: Axes, ends: list[_End], window: tuple[float, float]) -> None:
    stems = [_stems(end.law, window) for end in ends]
    if any(each is None for each in stems):
        for end in ends:
            axes.plot(*cdf_line(end.law, window), "-" if end.sign > 0 else "--", color=end.colour, label=end.label)
        axes.set(ylim=(-0.04, 1.04), ylabel="Cumulative\nprobability")
    else:
        # The best case hangs below the axis, so that masses at the same place do not hide each other.
        for end, (places, masses) in zip(ends, filter(None, stems), strict=True):
            axes.vlines(places, 0, end.sign * masses, color=end.colour)
            outside = end.law.masses[(end.law.points < window[0]) | (end.law.points > window[1])].sum()
            label = end.label + f" ({_share(outside)} lies off the axis)" * bool(outside > 0)
            axes.plot(places, end.sign * masses, _marker(end), color=end.colour, markersize=5, label=label)
            _label_masses(axes, end, places, masses, np.ptp(window))
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.set(ylim=(-1.9, 1.8), yticks=[], ylabel="Probability")
    axes.grid()
    legend_above(axes)


def _label_masses(axes: Axes, end: _End, places: Array, masses: Array, span: float) -> None:
    labelled: list[float] = []
    for at in np.argsort(-masses):
        if all(abs(places[at] - other) > 0.07 * span for other in labelled):
            labelled.append(places[at])
            axes.annotate(
                _share(masses[at]),
                (places[at], end.sign * masses[at]),
                (0, 4 if end.sign > 0 else -13),
                textcoords="offset points",
                ha="center",
                color=end.colour,
                fontsize=8,
            )


def _share(mass: float) -> str:
    if mass < 1e-20:
        return "a trace"
    return f"{mass:.1e}" if mass < 1e-4 else ">99.9%" if 0.9995 < mass < 1 - 1e-12 else f"{100 * mass:.3g}%"


def _caption(name: str, ends: list[_End], proofs: list[Array | None], is_shared: bool, has_laws: bool) -> str:
    parts = [f"The fragility is the failure probability if {name} had a given value."]
    if not is_shared:
        parts.append("Each curve holds the other imprecise inputs at their worst or their best case.")
    if has_laws:
        parts.append(f"Below it are the laws of {name} that give the highest and the lowest Pf.")
    if holds := [end.dual.holds for end, proof in zip(ends, proofs, strict=True) if proof is not None]:
        parts.append(
            f"A certificate lies above the fragility (upper bound) or below it (lower bound) {holds[0]}, and what is "
            "known limits its mean, so no law can pass the bound."
        )
    return " ".join(parts)
