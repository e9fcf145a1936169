from itertools import combinations

import mpmath
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from ipbounds.errors import UnsupportedError
from ipbounds.numerics.gaussian.genz import by_sampling
from ipbounds.numerics.gaussian.orthants import by_orthants
from ipbounds.numerics.gaussian.structure import structure_of
from ipbounds.numerics.multinormal import pair_probability, system_probability

BRIDGE = ((0, 1), (3, 4), (0, 2, 4), (1, 2, 3))


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def correlation_of(loadings):
    unit = loadings / np.linalg.norm(loadings, axis=-1, keepdims=True)
    return unit @ unit.mT


@pytest.mark.parametrize(
    ("h", "k", "rho"),
    [
        (1.5, 3.1, 0.75),
        (11, 11, 0.5),
        (3, 4, -0.9),
        (12, -11.9, -0.999),
        (6, 6.001, 0.999999),
        (-2, -1, 0.3),
        (25, 2, 0),
    ],
)
def test_pair_against_extended_precision(h, k, rho):
    with mpmath.workdps(25):
        spread = mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

        def density(x):
            return mpmath.npdf(x) * mpmath.ncdf((rho * x - k) / spread)

        scale = density(mpmath.mpf(h))
        steps = [h + step for step in (0, 0.002, 0.01, 0.05, 0.2, 1, 4, 16)]
        exact = float(mpmath.quad(lambda x: density(x) / scale, steps) * scale)
    assert pair_probability(h, k, rho) == close(exact, 1e-11)


def test_pair_at_its_limits():
    found = pair_probability([1, -1, np.inf, -np.inf, 0, 1], [2, -2, 0, 3, 0, np.nan], [1, -1, 0.5, 0.5, 0.5, 0])
    assert found[:5] == close([ndtr(-2), ndtr(2) - ndtr(-1), 0, ndtr(-3), 1 / 3])
    assert np.isnan(found[5])


def test_portal_frame():
    loadings = np.array([[1, 0, 2, 2, -1, -1.5], [0, 1, 2, 1, -1, 0], [1, 1, 0, 1, 0, -1.5]]) * 0.3
    beta = np.array([[1.6, 2.5, 1.1]]) / np.linalg.norm(loadings, axis=1)
    assert system_probability(beta, correlation_of(loadings), ((0,), (1,), (2,)))[0] == close(0.09676323, 1e-7)


@pytest.mark.parametrize("rank", [2, 3, 6])
def test_three_orthants_by_the_arcsine_law(rank):
    correlation = correlation_of(np.random.default_rng(rank).normal(0.5, 1, (20, 3, rank)))
    exact = 1 / 8 + np.arcsin(correlation[:, [0, 0, 1], [1, 2, 2]]).sum(axis=1) / (4 * np.pi)
    assert system_probability(np.zeros((20, 3)), correlation, 3)[0] == pytest.approx(exact, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("rank", [2, 4])
@pytest.mark.parametrize("logic", [1, 2, 3, ((0, 2), (1,))])
def test_three_modes_in_the_far_tail_by_two_routes(rank, logic):
    random = np.random.default_rng(7)
    correlation = correlation_of(random.normal(0.7, 1, (25, 3, rank)))
    beta = random.uniform(0, 12, (25, 1)) + random.uniform(-1, 1, (25, 3))
    pf, error = system_probability(beta, correlation, logic)
    other = by_orthants(beta[:, ::-1], correlation[:, ::-1, ::-1], structure_of(3, logic))[0]
    assert pf == pytest.approx(other, rel=1e-10, abs=1e-250)
    assert np.all(error <= 1e-9 * pf + 1e-250)


@pytest.mark.parametrize("size", [2, 3, 4, 7, 30])
def test_equal_correlations_of_a_half_rank_the_modes_at_random(size):
    correlation = (np.eye(size) + 1) / 2
    for needed in {1, 2, size}:
        assert system_probability(np.zeros((1, size)), correlation, needed)[0] == close(1 - needed / (size + 1))


def test_independent_modes_and_groups():
    p = ndtr(-8.0)
    assert system_probability(np.full((1, 100), 8.0), np.eye(100), 3)[0] == close(binom.sf(2, 100, p))
    assert system_probability(np.full((1, 5), 8.0), np.eye(5), BRIDGE)[0] == close(2 * p**2 + 2 * p**3)
    blocks, both = np.kron(np.eye(6), [[1, 0.5], [0.5, 1]]), pair_probability(8, 8, 0.5)
    assert system_probability(np.full((1, 12), 8.0), blocks, 12)[0] == close(both**6)
    assert system_probability(np.full((1, 12), 8.0), blocks, 1)[0] == close(6 * (2 * p - both))


def test_singular_correlations():
    signs = np.array([1.0, -1, 1, 1])
    assert system_probability([[9, 9.5, 10, 11]], np.outer(signs, signs), 1)[0] == close(ndtr(-9) + ndtr(-9.5))
    square = correlation_of(np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1], [1, 1]]))
    assert system_probability([[7, 7, 7, 7, 12]], square, 1)[0] == close(4 * ndtr(-7) * (1 - ndtr(-7)))
    repeated = correlation_of(np.array([[1.0, 0], [1, 0], [1, 1]]))
    assert system_probability([[5, 5, 6]], repeated, 3)[0] == close(pair_probability([5], 6, 0.5**0.5))


def test_infinite_and_undefined_betas():
    beta = [[np.inf, 2, np.inf], [-np.inf, 2, 3], [np.inf] * 3, [np.nan, 1, 1]]
    pf, _ = system_probability(beta, (np.eye(3) + 1) / 2, 1)
    assert pf[:3] == close([ndtr(-2), 1, 0])
    assert np.isnan(pf[3])


@pytest.mark.parametrize(("size", "rank", "logic"), [(4, 6, 2), (4, 3, 1), (5, 8, BRIDGE), (5, 8, 5), (7, 2, 3)])
def test_sampling_and_quadrature_agree_within_their_errors(size, rank, logic):
    random = np.random.default_rng(size)
    correlation = correlation_of(random.normal(1, 1, (1, size, rank)))
    beta = np.array([[1.0], [7.0]]) + random.uniform(-0.5, 0.5, size)
    exact, exact_error = system_probability(beta, correlation, logic)
    sampled, error = by_sampling(beta, correlation, structure_of(size, logic))
    assert np.all(exact_error < 1e-8 * exact)
    assert np.all(np.abs(sampled - exact) <= error + exact_error) and np.all(error < 0.05 * exact)


@pytest.mark.parametrize("needed", [1, 3, 12])
def test_twelve_sampled_modes_against_a_common_factor(needed):
    loadings = np.linspace(0.4, 0.9, 12)
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    beta = np.linspace(6, 7, 12)[None]
    exact = system_probability(beta, correlation, tuple(combinations(range(12), needed)))[0]
    sampled, error = by_sampling(beta, correlation[None], structure_of(12, needed))
    assert abs(sampled - exact) <= error < 0.05 * exact


@pytest.mark.parametrize("size", [3, 4, 6])
def test_a_row_does_not_depend_on_its_batch(size):
    random = np.random.default_rng(3)
    correlation, beta = correlation_of(random.normal(size=(4, size, 8))), random.uniform(1, 5, (4, size))
    alone = [system_probability(beta[[row]], correlation[row], 2)[0][0] for row in range(4)]
    assert system_probability(beta, correlation, 2)[0] == close(alone, 1e-12)


def test_refuses_a_logic_that_is_too_large():
    correlation = correlation_of(np.random.default_rng(0).normal(size=(40, 50)))
    with pytest.raises(UnsupportedError, match="disjoint events"):
        system_probability(np.ones((1, 40)), correlation, 20)
