"""From the statements about one input to the program of a region, and from its optimum back to a law."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.curves.curve import Curve
from ipbounds.imprecise.curves.shapes import Averaged, Mirrored, Smeared
from ipbounds.imprecise.curves.table import Table
from ipbounds.imprecise.lp.dual import DualFunction, Term
from ipbounds.imprecise.lp.generation import Optimum, minimise
from ipbounds.imprecise.lp.program import Program
from ipbounds.imprecise.lp.region import Region, Row, Span, looseness, moment_rows, std_range
from ipbounds.imprecise.lp.scale import Scale, centre_and_scale, named_places, scale_of
from ipbounds.inputs.base import ends
from ipbounds.inputs.moments import Moments
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array

# |t|^k is at most this many times the mean of |z|^k over any interval that ends at t, for k up to 4.
_UNIFORM_SPREAD = 8.0


class KnownMean(NamedTuple):
    """A statement that the mean of a curve lies between `low` and `high`."""

    label: str
    curve: Curve
    low: float
    high: float


class Found(NamedTuple):
    """In the sense of minimising; `law` is admissible only if its region was exact."""

    bound: float
    value: float
    law: Mixture | None
    dual: DualFunction


class Formulation:
    """The minimum of `sign` times the curve's mean. `floor` is a size of that mean below which detail is moot."""

    def __init__(
        self, curve: Curve, sign: int, knowledge: Moments, means: Sequence[KnownMean], tolerance: float, floor: float
    ) -> None:
        self.curve, self.sign, self.knowledge, self.means = curve, sign, knowledge, tuple(means)
        self.tolerance, self._floor = tolerance, floor
        self.scale = centre_and_scale(knowledge)
        self._tables: dict[Curve, Table] = {}

    def solve(self, region: Region, enough: float, near: Mixture | None, rough: float) -> Found | None:
        """None if the region provably holds no admissible law.

        It stops once the bound is `enough`, starts from the points of the law `near`, and may be as `rough` as that.
        """
        tolerance, hints = max(self.tolerance / 3, rough), None if near is None else near.points[:50]
        is_centred = self.knowledge.symmetric and math.isfinite(region.mean[1] - region.mean[0])
        mode = region.mean if self.knowledge.symmetric and self.knowledge.is_unimodal else region.mode
        is_shifted = is_centred and region.mean[0] < region.mean[1]
        found = self._by_points(region, is_centred, mode, tolerance, enough, hints)
        if found is None or self.knowledge.density is None:
            return found
        dense = self._by_cells(region, is_centred and not is_shifted, mode, tolerance)
        if dense is None or dense.bound >= found.bound:
            return dense
        return dense._replace(bound=found.bound, dual=found.dual)

    def _by_points(
        self, region: Region, is_centred: bool, mode: Span | None, tolerance: float, enough: float, hints: Array | None
    ) -> Found | None:
        reach = (region.mean[1] - region.mean[0]) / 2 if is_centred else 0.0
        means = self._shifted_means(reach) if reach else [(known, known.curve) for known in self.means]
        plain = self._program(region, is_centred, [known for known, _ in means], hints)
        centre = plain.scale.centre
        mode = (centre, centre) if mode and is_centred else mode
        curves = [Smeared(self.curve, reach, self.knowledge.support, self.sign) if reach else self.curve]
        curves += [curve for _, curve in means]
        program = plain
        if mode:
            curves = [Averaged(self._table(curve, reach, is_row=row > 0), mode) for row, curve in enumerate(curves)]
            program = _averaged(program, mode)
        if is_centred:
            low, high = self.knowledge.support
            curves = [Mirrored(curve, centre, (low - reach, high + reach)) for curve in curves]
            program = _mirrored(program, region.mean, self.knowledge.support)
        program = dataclasses.replace(program, curves=tuple(curves[1:]))
        optimum = minimise(curves[0], self.sign, program, tolerance, enough)
        if optimum is None:
            return None
        starts = np.clip(optimum.points, *mode) if mode else None
        spread = _UNIFORM_SPREAD if mode else 1.0
        parts = ["each uniform law from the mode"] * bool(mode) + ["each symmetric pair"] * is_centred
        holds = f"on average over {' and '.join(parts)}" if parts else "at every point"
        optimum = optimum._replace(starts=starts, offset=optimum.offset * spread)
        return self._found(optimum, plain, [known for known, _ in means], region, is_centred, holds)

    def _by_cells(self, region: Region, is_centred: bool, mode: Span | None, tolerance: float) -> Found | None:
        from ipbounds.imprecise.lp.density import folded, minimise_with_density

        program = plain = self._program(region, is_centred, self.means, None)
        curve, density = self.curve, self.knowledge.density
        if is_centred:
            centre, support = plain.scale.centre, self.knowledge.support
            program = _mirrored(plain, region.mean, support)
            program = dataclasses.replace(program, curves=tuple(Mirrored(c, centre, support) for c in plain.curves))
            curve, density = Mirrored(curve, centre, support), folded(density, centre, support)
        optimum = minimise_with_density(curve, self.sign, program, density, mode, tolerance)
        holds = "but for a part that the bounds on the density account for"
        return optimum and self._found(optimum, plain, self.means, region, is_centred, holds)

    def _shifted_means(self, reach: float) -> list[tuple[KnownMean, Curve]]:
        """What each statement still says of the law once that is shifted by up to `reach`."""
        support = self.knowledge.support
        at_most = [(k._replace(low=-math.inf), Smeared(k.curve, reach, support, 1)) for k in self.means]
        at_least = [(k._replace(high=math.inf), Smeared(k.curve, reach, support, -1)) for k in self.means]
        return [*at_most, *at_least]

    def _table(self, curve: Curve, reach: float, is_row: bool) -> Table:
        if curve in self._tables:
            return self._tables[curve]
        low, high = self.knowledge.support
        tolerance = max(self.tolerance / 4, 0.02 * reach / self.scale.unit)
        size = np.nanmax(np.abs(curve(np.clip(self.scale.original(np.arange(-1.0, 2)), low, high))), initial=0)
        table = Table(
            curve, self.scale, (low - reach, high + reach), tolerance, size or 1e-9 if is_row else self._floor
        )
        if not reach:
            self._tables[curve] = table
        return table

    def _program(self, region: Region, is_centred: bool, means: Sequence[KnownMean], hints: Array | None) -> Program:
        knowledge = self.knowledge
        stds = std_range(knowledge, region)
        scale = scale_of(knowledge.support, region.mean, stds[1], named_places(knowledge))
        # Nothing can be proved of a formula's tails from its values alone, so they end at the farthest point.
        limits = [self.curve.limits, *(known.curve.limits for known in means)]
        has_tails = np.isfinite(limits).all() and self.curve.check == "verified"
        support = knowledge.support if has_tails else scale.reach(*knowledge.support)
        seeds = np.concatenate([_seeds(knowledge, region, stds), () if hints is None else hints])
        return program_of(scale, support, *moment_rows(knowledge, region, scale, is_centred), means, seeds)

    def _found(
        self, optimum: Optimum, plain: Program, means: Sequence[KnownMean], region: Region, is_centred: bool, holds: str
    ) -> Found:
        duals, first = self.sign * optimum.duals, plain.polynomial_rows
        weights = duals[first:] / plain.curve_sizes
        dual = DualFunction(
            scale=plain.scale,
            coefficients=duals[:first] @ plain.polynomials[0],
            margin=-self.sign * optimum.offset * bool(plain.bounded_power),
            margin_power=plain.bounded_power,
            terms=tuple(Term(k.label, float(w), k.curve) for k, w in zip(means, weights, strict=True) if w),
            holds=holds,
            part={key: getattr(region, key) for key in looseness(self.knowledge, region, 1.0)},
        )
        if math.isinf(optimum.value):
            return Found(optimum.bound, optimum.value, None, dual)
        law = Mixture(optimum.points, optimum.masses, optimum.starts)
        if is_centred:
            law = _unfolded(law, plain.scale.centre, self.knowledge.support)
        return Found(optimum.bound, optimum.value, law, dual)


def program_of(
    scale: Scale,
    support: Span,
    rows: Sequence[Row],
    power: int,
    power_mean: float,
    means: Sequence[KnownMean],
    seeds: Array,
) -> Program:
    """The moment rows, and then a row for each known mean in units of its own size."""
    terms = max(len(row.coefficients) for row in rows)
    sizes = np.array([max(abs(end) for end in (k.low, k.high, 0) if math.isfinite(end)) or 1.0 for k in means])
    return Program(
        scale=scale,
        support=support,
        polynomials=np.array([[(*row.coefficients, 0, 0, 0, 0)[:terms] for row in rows]], dtype=float),
        row_low=np.array([row.low for row in rows] + [k.low / s for k, s in zip(means, sizes, strict=True)]),
        row_high=np.array([row.high for row in rows] + [k.high / s for k, s in zip(means, sizes, strict=True)]),
        bounded_power=power,
        power_mean=power_mean,
        curves=tuple(known.curve for known in means),
        curve_sizes=sizes,
        seeds=seeds,
    )


def _seeds(knowledge: Moments, region: Region, stds: Span) -> Array:
    """The points of two-point laws with the stated moments, which are often the only admissible ones."""
    skews = {0.0, *(() if knowledge.skewness is None else ends(knowledge.skewness))}
    seeds = [*region.mean, *named_places(knowledge)]
    for mean in set(region.mean):
        for std in (std for std in set(stds) if 0 < std < math.inf):
            seeds += [mean + std**2 / (mean - end) for end in knowledge.support if end != mean]
            seeds += [mean + std * (g / 2 + side * math.sqrt(1 + g**2 / 4)) for g in skews for side in (-1, 1)]
    return np.array([seed for seed in seeds if math.isfinite(seed)])


def _averaged(program: Program, mode: Span) -> Program:
    """The rows for uniforms from the nearer end of `mode` to each point."""
    powers = np.arange(program.degree + 1)

    def averaging(anchor: float) -> Array:
        if math.isinf(anchor):
            return np.eye(len(powers))
        z = (anchor - program.scale.centre) / program.scale.unit
        return np.tril(z ** np.abs(powers[:, None] - powers)) / (powers[:, None] + 1)

    is_known = mode[0] == mode[1]
    stretches = [averaging(mode[0])] if is_known else [averaging(mode[0]), np.eye(len(powers)), averaging(mode[1])]
    return dataclasses.replace(
        program,
        polynomials=program.polynomials[0] @ np.array(stretches),
        breaks=np.array([] if is_known else mode),
        power_mean=program.power_mean * _UNIFORM_SPREAD,
    )


def _mirrored(program: Program, centres: Span, support: Span) -> Program:
    """The rows for pairs of points about the centre, each pair known by its upper point."""
    scale: Scale = program.scale
    room = min(support[1] - centres[0], centres[1] - support[0], (support[1] - support[0]) / 2)
    if math.isinf(room):
        room = program.support[1] - scale.centre
    return dataclasses.replace(
        program,
        polynomials=program.polynomials * (np.arange(program.degree + 1) % 2 == 0),
        support=(scale.centre, scale.centre + room),
    )


def _unfolded(half: Mixture, centre: float, support: Span) -> Mixture:
    starts = half.points if half.starts is None else half.starts
    pieces = np.stack([starts, half.points], axis=1)
    pieces, which = np.unique(
        np.clip(np.concatenate([pieces, 2 * centre - pieces]), *support), axis=0, return_inverse=True
    )
    masses = np.bincount(which.ravel(), np.tile(half.masses / 2, 2)).astype(float)
    return Mixture(pieces[:, 1], masses, None if half.starts is None else pieces[:, 0])
