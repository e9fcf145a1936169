import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.imprecise.envelope import pbox_of
from ipbounds.inputs.families import Normal
from ipbounds.inputs.moments import Moments


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def greatest_cdf_on_a_grid(x, means, std, low, high):
    grid = np.union1d(np.linspace(low, high, 161), [x])
    best = 0.0
    for mean in np.linspace(*means, 9):
        square = (grid - mean) ** 2
        found = linprog(
            -1.0 * (grid <= x), [square, -square], [std[1] ** 2, -(std[0] ** 2)], [grid**0, grid], [1, mean]
        )
        best = max(best, -found.fun) if found.success else best
    return best


@pytest.mark.parametrize(
    ("means", "std"), [((0.45, 0.45), (0.2, 0.2)), ((0.2, 0.6), (0.38, 0.42)), ((0.6, 0.9), (0, 0.1))]
)
def test_the_closed_form_matches_a_dense_linear_program(means, std):
    box = pbox_of(Moments(list(means), list(std), min=0, max=1))
    for x in (0.0, 0.15, 0.5, 0.7, 0.93):
        reference = greatest_cdf_on_a_grid(x, means, std, 0, 1)
        assert reference - 1e-9 <= box.cdf_range(x)[1] <= reference * 1.005


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("envelope", ["best", "chebyshev"])
def test_quantiles_invert_the_cdf(seed, envelope):
    rng = np.random.default_rng(seed)
    stated = {"mean": sorted(rng.uniform(0.15, 0.85, 2)), "std": sorted(rng.uniform(0.05, 0.35, 2)), "min": 0, "max": 1}
    box = pbox_of(Moments(**{key: value for key, value in stated.items() if rng.random() < 0.75}), envelope)
    u = np.linspace(-5, 5, 100)
    for edge in (box.left, box.right):
        x = edge.quantile(u)
        x, level = x[np.isfinite(x)], u[np.isfinite(x)]
        step = 1e-7 * (1 + abs(x))
        assert np.all(edge.score(x - step) <= level) and np.all(level <= edge.score(x + step))


def test_cantelli_chebyshev_and_markov_far_out():
    assert pbox_of(Moments(3, 0.5)).sf_range(3 + 0.5e9)[1] == close(1e-18)
    assert pbox_of(Moments(3, 0.5), "chebyshev").cdf_range(2.0) == close((0, 0.25))
    assert pbox_of(Moments(3, min=0)).sf_range(3e12)[1] == close(1e-12)
    assert pbox_of(Moments([2, 4], cov=0.5)).quantile_range(0.0) == close((1, 6))


def test_cdf_statements_give_steps():
    box = pbox_of(Moments(min=0, max=9, cdf=[[5, [0.9, 0.99]]]))
    low, high = box.cdf_range([-1, 4.9, 5, 5.1, 9])
    assert (low, high) == (close([0, 0, 0.9, 0.9, 1]), close([0, 0.99, 0.99, 1, 1]))


def test_numbers_intervals_and_random_parameters():
    assert pbox_of(2.5).quantile_range(1.0) == (2.5, 2.5)
    assert pbox_of([1, 2]).cdf_range(1.5) == (0, 1)
    assert pbox_of(Normal(Normal(0, 3), 4)).sf_range(25.0) == close((ndtr(-5), ndtr(-5)), 1e-5)
    assert pbox_of(Normal(Normal(0, 3), 4)).quantile_range(4.0) == close((20, 20), 1e-5)


def test_other_knowledge_goes_through_the_linear_program():
    # One-sided Vysochanskij-Petunin: 4 / (9 (1 + k^2)) for a unimodal law.
    assert pbox_of(Moments(0, 1, unimodal=True)).sf_range(3.0)[1] == close(4 / 90, 1e-3)
    box = pbox_of(Moments(0, 1, symmetric=True))
    u = np.array([0.7, 1.5, 3.0, 4.5])
    exact = (2 * ndtr(-u)) ** -0.5
    tabulated = box.quantile_range(u)[1]
    assert np.all(exact <= tabulated) and np.all(tabulated <= 1.15 * exact)


def test_a_single_peak_has_a_closed_form_that_the_linear_program_confirms():
    box, x = pbox_of(Moments(1, 2, unimodal=True)), np.array([2.0, 7.0])
    assert box.sf_range(x)[1] == close([4 / 3 * 0.8 - 1 / 3, 4 / 90])
    assert box.cdf_range(2 - x)[1] == close(box.sf_range(x)[1])
    solved = ip.bound_expectation("where(q > 2, 1, 0)", Moments(1, 2, unimodal=True), tolerance=1e-3)
    assert solved.upper == close(box.sf_range(2.0)[1], 2e-3)
    u = np.linspace(-7, 5, 25)
    assert box.left.score(box.left.quantile(u)) == pytest.approx(u, abs=1e-7)
    assert box.right.score(box.right.quantile(-u)) == pytest.approx(-u, abs=1e-7)
