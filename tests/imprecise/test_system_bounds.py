"""Bounds from bare probabilities."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.imprecise.system_bounds.classical import pair_bounds, pair_estimate
from ipbounds.numerics.multinormal import pair_probability

FRAME_MODES = dict(zip("abc", ndtr(-np.array([1.52381, 3.14970, 1.60026])).tolist(), strict=True))
FRAME_PAIRS = {("a", "b"): 7.693e-4, ("a", "c"): 0.0218322, ("b", "c"): 2.529e-4}


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def random_law(rng, size, rarity=1.0):
    """Every state of the modes, and its probability."""
    states = np.array(list(product((False, True), repeat=size)))
    masses = rng.dirichlet(np.full(len(states), rng.choice([0.1, 1]))) * rarity ** states.sum(axis=1)
    masses[0] += max(1 - masses.sum(), 0)
    return states, masses


def told(states, masses, groups):
    """The arguments of `system_bounds`, for modes named by their positions."""
    known = {tuple(map(str, group)): min(masses[states[:, group].all(axis=1)].sum(), 1) for group in groups}
    return {key[0]: p for key, p in known.items() if len(key) == 1}, {k: p for k, p in known.items() if len(k) > 1}


def random_logic(rng, states, kind):
    size = states.shape[1]
    if kind == "cut_sets":
        cuts = [list(range(size - 1)), [0, size - 1], [1, size - 1]]
        fails = np.any([states[:, cut].all(axis=1) for cut in cuts], axis=0)
        return ip.System(cut_sets=[list(map(str, cut)) for cut in cuts]), fails
    needed = {"series": 1, "parallel": size}.get(kind) or int(rng.integers(2, size))
    return ip.System(fails_at_least=needed), states.sum(axis=1) >= needed


def test_the_frame():
    bounds = ip.system_bounds(FRAME_MODES, FRAME_PAIRS)
    assert bounds.unimodal == close((0.063778, sum(FRAME_MODES.values())), 2e-5)
    assert bounds.bimodal == close((0.0967159, 0.0967637), 2e-5)
    assert bounds.lp == close((0.0967159, 0.0967637), 2e-5)
    assert ip.system_bounds(FRAME_MODES, associated=True).unimodal == close((0.063778, 0.115778), 2e-5)
    mixed = ip.system_bounds(FRAME_MODES, FRAME_PAIRS, system={"cut_sets": [["a", "b"], ["c"]]})
    assert mixed.lp == close((0.0552863, 0.0553342), 2e-5) and mixed.bimodal is None


def test_rare_modes_are_scaled():
    p, both = ndtr(-5.5), float(pair_probability(5.5, 5.5, 0.8))
    bounds = ip.system_bounds(dict.fromkeys("abc", p), dict.fromkeys(combinations("abc", 2), both))
    assert bounds.lp == close((2.8228 * p, 2.8819 * p), 2e-5)


def test_intervals_alone_give_the_bounds_of_frechet():
    modes = {"a": [0.6, 0.7], "b": [0.5, 0.55]}
    assert ip.system_bounds(modes).lp == close((0.6, 1), 1e-8)
    assert ip.system_bounds(modes, system="parallel").lp == close((0.1, 0.55), 1e-7)
    assert ip.system_bounds(modes, system="parallel", associated=True).unimodal == close((0.3, 0.55), 1e-12)


@pytest.mark.parametrize("kind", ["series", "parallel", "k_of_n", "cut_sets"])
def test_the_lp_matches_a_plain_one_over_all_states(kind):
    rng = np.random.default_rng(1)
    for size in (3, 4, 5):
        states, masses = random_law(rng, size)
        system, fails = random_logic(rng, states, kind)
        groups = [group for count in (1, 2) for group in combinations(range(size), count)] + [(0, 1, 2)]
        rows = np.array([states[:, group].all(axis=1) for group in [(), *groups]], dtype=float)
        expected = [s * linprog(s * fails, A_eq=rows, b_eq=rows @ masses).fun for s in (1, -1)]
        assert ip.system_bounds(*told(states, masses, groups), system=system).lp == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", ["series", "parallel", "k_of_n", "cut_sets"])
@pytest.mark.parametrize("rarity", [1, 1e-2, 1e-12])
def test_the_truth_lies_inside_lp_inside_bimodal_inside_unimodal(kind, rarity):
    rng = np.random.default_rng(2)
    for size in (3, 4, 5, 6):
        states, masses = random_law(rng, size, rarity)
        system, fails = random_logic(rng, states, kind)
        groups = [g for count in (1, 2) for g in combinations(range(size), count) if count == 1 or rng.random() < 0.8]
        bounds = ip.system_bounds(*told(states, masses, groups), system=system)
        nested = np.array(
            [each for each in ([masses[fails].sum()] * 2, bounds.lp, bounds.bimodal, bounds.unimodal) if each]
        )
        assert np.all(nested[1:, 0] <= nested[:-1, 0] * (1 + 1e-9))
        assert np.all(nested[:-1, 1] <= nested[1:, 1] * (1 + 1e-9))


def test_fourteen_modes_in_the_far_tail():
    names, p, both = list("abcdefghijklmn"), 1e-12, 2e-14
    bounds = ip.system_bounds(dict.fromkeys(names, p), dict.fromkeys(combinations(names, 2), both))
    assert bounds.lp == close((14 * p - 91 * both, 14 * p - 13 * both), 1e-6)


def test_the_bounds_on_a_pair_hold():
    rng = np.random.default_rng(3)
    (b1, b2), rho = rng.uniform(-1, 7, (2, 2000)), rng.uniform(-1, 1, 2000)
    (low, high), exact = pair_bounds(b1, b2, rho), pair_probability(b1, b2, rho)
    assert np.all(low <= exact * (1 + 1e-8) + 1e-300) and np.all(exact <= high * (1 + 1e-8) + 1e-300)
    assert pair_estimate(*np.array([1.52381, 1.60026, 0.65465])) == close(0.0206414, 1e-4)


@pytest.mark.parametrize(
    ("modes", "joint", "message"),
    [
        ({}, None, "from 1 to"),
        ({"a": 1.2}, None, "between 0 and 1"),
        ({"a": float("nan")}, None, "probability of a"),
        ({"a": 0.1, "b": 0.2}, {("a", "b"): 0.15}, "must lie between 0 and 0.1"),
        ({"a": 0.1, "b": 0.2}, {("a", "c"): 0.01}, "unknown mode 'c'"),
        ({"a": 0.1, "b": 0.2}, {"ab": 0.01}, "tuple of two or more"),
        ({"a": 0.1, "b": 0.2}, {("a", "b"): 0.01, ("b", "a"): 0.01}, "given twice"),
        (dict.fromkeys("abc", 0.1), {("a", "b"): 0.1, ("a", "c"): 0.1, ("b", "c"): 0}, "contradict"),
    ],
)
def test_what_cannot_hold_is_refused(modes, joint, message):
    with pytest.raises(ip.InputError, match=message):
        ip.system_bounds(modes, joint)
