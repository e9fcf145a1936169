"""Properties that must hold for any formula, tried on random ones."""

import random

import numpy as np
import pytest

from ipbounds.errors import InputError
from ipbounds.formula.operations import FUNCTIONS
from ipbounds.formula.parser import parse
from ipbounds.formula.ranges import value_range
from ipbounds.formula.signs import sign_cells
from ipbounds.numerics.intervals import IntervalArray

BOXES, POINTS = 40, 33


def random_text(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(["x", "x", "x", "y", "y", "0", "1", "2", "0.5", "(-1.5)"])
    a, b, c, d = (random_text(rng, depth - 1) for _ in range(4))
    return rng.choice(
        [f"({a} {sign} {b})" for sign in "++--**//^"]
        + [f"{rng.choice(list(FUNCTIONS))}({a})" for _ in range(4)]
        + [f"({a})**{rng.choice([2, 3, -1, -2, 0.5, 1.5, -0.5])}", f"(-{a})", f"min({a}, {b})", f"max({a}, {b})"]
        + [f"where({a} {rng.choice(['<', '<=', '>', '>=', '==', '!='])} {b}, {c}, {d})"]
    )


def random_formulas(seed, count):
    rng = random.Random(seed)
    while count:
        try:
            f = parse(random_text(rng, rng.randint(1, 3)))
        except InputError:
            continue
        if "x" in f.names:
            count -= 1
            yield f


def random_box(rng, unbounded=True):
    """Boxes whose ends are often round or infinite, and rising points in each, the finite ends among them."""
    ends = rng.normal(0, 2, (2, BOXES))
    lo, hi = np.sort(np.where(rng.random((2, BOXES)) < 0.5, np.round(ends) + 0.0, ends), axis=0)
    points = np.clip(np.linspace(lo, hi, POINTS), lo, hi)
    open_lo, open_hi = (rng.random((2, BOXES)) < 0.1) & unbounded
    return IntervalArray(np.where(open_lo, -np.inf, lo), np.where(open_hi, np.inf, hi)), points


def assert_encloses(found, values, f):
    assert not np.any((values < found.lo) | (values > found.hi)), f
    bounded = np.isfinite(found.lo) & np.isfinite(found.hi)
    assert not np.any(np.isnan(values) & ~found.undefined & bounded), f


@pytest.mark.parametrize("seed", range(2))
def test_interval_evaluation_encloses_sampled_values(seed):
    rng = np.random.default_rng(seed)
    for f in random_formulas(seed, 300):
        (x_box, x), (y_box, y) = random_box(rng), random_box(rng)
        boxes, values = {"x": x_box, "y": y_box}, f({"x": x[:, None], "y": y[None, ::4]})
        found = f.enclose(boxes)
        assert_encloses(found, values, f)
        finite = np.isfinite([x_box.lo, x_box.hi, y_box.lo, y_box.hi]).all(axis=0)
        assert not np.any(np.isnan(values) & ~found.undefined & finite), f
        assert not np.any(~np.isnan(values) & f.nowhere_defined(boxes)), f


@pytest.mark.parametrize("seed", [2])
def test_tightened_ranges_enclose_sampled_values(seed):
    rng = np.random.default_rng(seed)
    for f in random_formulas(seed, 10):
        (x_box, x), (y_box, y) = random_box(rng), random_box(rng)
        found = value_range(f, {"x": x_box, "y": y_box}, tolerance=1e-3, max_cells=8)
        assert_encloses(found, f({"x": x[:, None], "y": y[None, ::4]}), f)


@pytest.mark.parametrize("seed", range(3, 5))
def test_a_proved_direction_holds(seed):
    rng = np.random.default_rng(seed)
    proved = 0
    for f in random_formulas(seed, 300):
        (x_box, x), (y_box, y) = random_box(rng), random_box(rng)
        rising, falling = f.direction("x", {"x": x_box, "y": y_box})
        values = np.clip(f({"x": x[:, None], "y": y[None, ::4]}), -1e300, 1e300)
        steps, noise = np.diff(values, axis=0), 1e-12 * (1 + np.minimum(np.abs(values[1:]), np.abs(values[:-1])))
        assert not np.any((rising & (steps < -noise)) | (falling & (steps > noise))), f
        proved += np.mean(rising | falling)
    assert proved > 100


def test_derivatives_match_finite_differences():
    rng = np.random.default_rng(5)
    compared = 0
    for f in random_formulas(5, 300):
        x, y = rng.normal(0, 1.5, (2, 50))
        value, (slope,) = f.gradient({"x": x, "y": y}, ["x"])
        with np.errstate(all="ignore"):
            coarse, fine = ((f({"x": x + h, "y": y}) - f({"x": x - h, "y": y})) / (2 * h) for h in (1e-4, 1e-5))
            settled = (np.abs(coarse - fine) < 1e-6 * np.abs(fine)) & (np.abs(fine) > 1e-4 * (1 + np.abs(value)))
        settled &= np.isfinite(slope)
        forward = np.broadcast_to(f.derivative("x")({"x": x, "y": y}), x.shape)
        np.testing.assert_allclose(slope[settled], fine[settled], rtol=1e-5, err_msg=f.text)
        np.testing.assert_allclose(forward[settled], fine[settled], rtol=1e-5, err_msg=f.text)
        compared += settled.sum()
    assert compared > 7000


@pytest.mark.parametrize("seed", [6])
def test_sign_cells_agree_with_sampled_values(seed):
    x = np.linspace(-3, 4, 701)
    for f in random_formulas(seed, 20):
        cells = sign_cells(f, "x", -3, 4, {"y": 0.7})
        values = f({"x": x, "y": 0.7})
        cell = np.searchsorted(cells.edges[1:-1], x)
        assert not np.any(cells.fails_surely[cell] & ~(values <= 1e-12)), f
        assert not np.any(~cells.fails_possibly[cell] & ~(values > -1e-12)), f


def test_printed_text_parses_back():
    for f in random_formulas(7, 300):
        assert parse((f + 1).text) == f + 1
