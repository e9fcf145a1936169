import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, linprog, minimize
from scipy.special import logsumexp, rel_entr

import ipbounds as ip
from ipbounds.imprecise.envelope import pbox_of

STANDARD = ip.Normal(0, 1)
MODELS = [ip.Normal(3e8, 2e7), ip.Lognormal(1e-4, 5e-5), ip.Gumbel(30, 6), ip.Weibull(10, 2), stats.t(3)]


def solve(load, margin="R - Q", **statements):
    return ip.solve(ip.Problem({"Q": load, "R": ip.Normal(3, 1)}, {"g": margin}, **statements))


def coin_range(p, radius):
    def excess(q):
        return q * np.log(q / p) + (1 - q) * (np.log1p(-q) - np.log1p(-p)) - radius

    lower = 0.0 if -np.log1p(-p) <= radius else brentq(excess, 1e-300, p, xtol=1e-300)
    return lower, brentq(excess, p, 1 - 1e-12, xtol=1e-300)


def assert_encloses_closely(found, true, rel):
    assert found[0] <= true[0] * (1 + 1e-7) and true[1] <= found[1] * (1 + 1e-7)
    assert tuple(found) == pytest.approx(true, rel=rel, abs=1e-27)


@pytest.mark.parametrize("model", MODELS, ids=["normal", "lognormal", "gumbel", "weibull", "student"])
@pytest.mark.parametrize(("score", "radius"), [(1.0, 0.05), (4.0, 1e-6), (6.0, 0.01)])
def test_a_threshold_in_a_kl_ball_is_two_coins(model, score, radius):
    near = ip.Near(model, kl=radius)
    threshold, true = float(near.model.from_normal(score)), coin_range(stats.norm.sf(score), radius)
    result = solve(near, f"{threshold!r} - Q")
    assert result.claim == "sharp"
    assert_encloses_closely(result.pf, true, 1e-4)
    assert_encloses_closely(pbox_of(near).sf_range(threshold), true, 1e-3)


@pytest.mark.parametrize("radius", [1e-7, 1e-3, 0.02])
def test_a_threshold_in_a_wasserstein_ball_round_a_uniform(radius):
    near, moved = ip.Near(ip.Uniform(min=0, max=1), wasserstein=radius), np.sqrt(2 * radius)
    result = solve(near, "0.7 - Q")
    assert result.claim == "sharp"
    assert_encloses_closely(result.pf, (0.3 - moved, 0.3 + moved), 1e-4)
    assert_encloses_closely(pbox_of(near).sf_range(0.7), (0.3 - moved, 0.3 + moved), 3e-3)


def test_a_range_uses_up_part_of_the_radius():
    uniform = ip.Uniform(min=0, max=1)
    cut = solve(ip.Near(uniform, kl=0.2, max=0.9), "0.72 - Q")
    assert_encloses_closely(cut.pf, coin_range(0.2, 0.2 + np.log(0.9)), 1e-4)
    clipped = solve(ip.Near(uniform, wasserstein=0.01, max=0.9), "0.7 - Q")
    assert_encloses_closely(clipped.pf, (0.2, 0.4), 1e-4)


@pytest.mark.parametrize(("ball", "shift"), [({"kl": 0.08}, 2 * 0.4), ({"wasserstein": 0.3}, 0.3)])
def test_the_mean_itself_moves_as_in_closed_form(ball, shift):
    found = ip.bound_expectation("x", ip.Near(ip.Normal(5, 2), **ball))
    assert_encloses_closely(found.pf, (5 - shift, 5 + shift), 1e-4)


def test_kl_with_moments_agrees_with_its_dual_on_a_dense_grid():
    x = np.linspace(-9, 9, 3601)
    logs, fragility = -(x**2) / 2 - logsumexp(-(x**2) / 2), stats.norm.cdf(x - 3)

    def end(sign):
        def dual(v):
            gain = sign * fragility - v[1] * (x - 0.05) - v[2] * ((x - 0.05) ** 2 - 1)
            return np.exp(v[0]) * (0.01 + logsumexp(logs + gain / np.exp(v[0])))

        return sign * minimize(dual, [-2, 0, 0], method="BFGS", options={"gtol": 1e-9}).fun

    result = solve(ip.Near(STANDARD, kl=0.01, mean=0.05, std=1))
    assert_encloses_closely(result.pf, (end(-1), end(1)), 1e-4)
    assert (result.worst_case["Q"].mean, result.worst_case["Q"].std) == pytest.approx((0.05, 1), rel=1e-4, abs=0)


def test_wasserstein_with_statements_agrees_with_a_dense_lp():
    x = np.linspace(-6, 8, 701)
    cdf, size = stats.norm.cdf(x + 0.01), len(x)
    # The unknowns are the masses, and how far the cdf lies above and below the model's.
    steps = np.eye(size) - np.eye(size, k=-1)
    rows = np.vstack([np.hstack([np.eye(size), -steps, steps]), np.pad([x**0, x], ((0, 0), (0, 2 * size)))])
    limits = np.array(
        [np.append(np.zeros(size), np.full(2 * size, 0.02)), np.append(np.hypot(1, x), np.zeros(2 * size))]
    )
    costs = np.append(stats.norm.cdf(x**2 - 3), np.zeros(2 * size))
    true = [s * linprog(s * costs, limits, [0.1, 1.36], rows, [*steps @ cdf, 1, 0.03]).fun for s in (1, -1)]
    near = ip.Near(STANDARD, wasserstein=0.1, mean=0.03, min=-6, max=8)
    result = solve(near, "R - Q**2", expectations=[["sqrt(1 + Q**2)", [0, 1.36]]])
    assert result.claim == "sharp" and tuple(result.pf) == pytest.approx(true, rel=2e-3, abs=0)


def test_on_the_whole_line_skewness_adds_nothing_to_a_wasserstein_ball():
    plain, skewed = (solve(ip.Near(STANDARD, wasserstein=0.05, mean=0, std=1, skewness=g)) for g in (None, 0.5))
    assert skewed.pf == plain.pf and skewed.claim == "sharp"
    assert skewed.worst_case["Q"].central_moment(3) == pytest.approx(0.5, rel=1e-3, abs=0)


def test_an_interval_mean_with_a_std_is_the_hull_of_its_means():
    whole = solve(ip.Near(STANDARD, kl=0.01, mean=[-0.05, 0.05], std=1))
    least, most = (solve(ip.Near(STANDARD, kl=0.01, mean=mean, std=1)).attained for mean in (-0.05, 0.05))
    assert whole.claim == "sharp"
    assert whole.pf.lower <= least.lower and most.upper <= whole.pf.upper
    assert whole.pf.upper == pytest.approx(most.upper, rel=1e-3, abs=0)


@pytest.mark.parametrize("distance", ["kl", "wasserstein"])
def test_the_worth_of_the_radius_is_the_slope_of_the_bound(distance):
    at, more, less = (solve(ip.Near(STANDARD, **{distance: radius})) for radius in (0.02, 0.022, 0.018))
    rates = [at.details["worth"]["Q"][side][distance] for side in ("lower", "upper")]
    assert rates == pytest.approx((np.array(more.pf) - less.pf) / 0.004, rel=0.02, abs=0)


def test_a_shape_narrows_the_ball_and_its_law_obeys_both():
    result = solve(ip.Near(STANDARD, kl=0.01, mode=0), "2 - Q")
    law, plain = result.worst_case["Q"], coin_range(stats.norm.sf(2), 0.01)[1]
    assert result.attained.upper <= result.pf.upper < min(0.99 * plain, 1.005 * result.attained.upper)
    assert 1 - law.cdf(2.0) == pytest.approx(result.attained.upper, rel=1e-6, abs=0)
    rises = np.diff(law.masses / (law.points - law.starts))
    assert np.all(rises * -np.sign(law.points[:-1]) >= -1e-6)
    model = np.abs(stats.norm.sf(np.abs(law.starts)) - stats.norm.sf(np.abs(law.points)))
    assert rel_entr(law.masses, model).sum() <= 0.01


def test_symmetry_makes_two_tails_one_coin():
    result = solve(ip.Near(STANDARD, kl=0.01, mean=0, symmetric=True), "2 - Q")
    assert_encloses_closely(result.pf, np.array(coin_range(2 * stats.norm.sf(2), 0.01)) / 2, 0.01)


def test_two_radii_do_better_than_either():
    radii = {"kl": 0.01, "wasserstein": 0.02}
    both = solve(ip.Near(STANDARD, **radii))
    assert both.attained.upper <= both.pf.upper < 1.05 * both.attained.upper
    assert all(both.pf.upper <= solve(ip.Near(STANDARD, **{k: r})).pf.upper * (1 + 1e-9) for k, r in radii.items())


def test_random_admissible_laws_stay_inside():
    generator = np.random.default_rng(5)
    for _ in range(4):
        shift, ratio, centre = generator.normal(0, 0.2), generator.uniform(0.8, 1.25), generator.normal()
        divergence = (ratio**2 + shift**2 - 1) / 2 - np.log(ratio)
        margin, member = f"R - abs(Q - {centre})", ip.Normal(shift, ratio)
        true = solve(member, margin).pf.lower
        for ball in ({"kl": divergence}, {"wasserstein": abs(shift) + abs(ratio - 1) * np.sqrt(2 / np.pi)}):
            lower, upper = solve(ip.Near(STANDARD, **ball, mean=shift), margin).pf
            assert lower <= true <= upper


@pytest.mark.parametrize(
    ("statements", "named", "innocent"),
    [
        ({"kl": 0.01, "mean": 1, "std": 1}, "kl 0.01; mean 1", "; std"),
        ({"wasserstein": 0.01, "mean": 0, "cdf": [[1, 0.5]]}, "wasserstein 0.01; cdf at 1", "; mean"),
        ({"kl": 0.01, "min": 0}, "kl 0.01; min and max", "; mean"),
    ],
)
def test_a_contradiction_names_its_statements(statements, named, innocent):
    with pytest.raises(ip.InputError, match=f"contradict.*{named}") as caught:
        solve(ip.Near(STANDARD, **statements))
    assert innocent not in str(caught.value)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"near": STANDARD}, "needs a radius"),
        ({"near": STANDARD, "kl": 0}, "at least"),
        ({"near": STANDARD, "kl": "small"}, "must be a number"),
        ({"near": STANDARD, "wasserstien": 1}, "Did you mean 'wasserstein'"),
        ({"near": {"dist": "normal", "mean": [0, 1], "std": 1}, "kl": 1}, "one distribution"),
        ({"near": 3, "kl": 1}, "one distribution"),
        ({"near": STANDARD, "kl": 1, "dist": "normal"}, "inside near"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(ip.InputError, match=message):
        ip.Problem({"Q": table}, {"g": "1 - Q"})


def test_it_can_be_changed_and_pickled():
    problem = ip.Problem({"Q": ip.Near(STANDARD, kl=0.5)}, {"g": "3 - Q"})
    changed = pickle.loads(pickle.dumps(problem.with_values({"Q.kl": 0.01, "Q.near.mean": 1})))
    assert_encloses_closely(ip.solve(changed).pf, coin_range(stats.norm.sf(2), 0.01), 1e-4)


def test_beside_an_interval_it_is_still_sharp():
    result = ip.solve(ip.Problem({"Q": ip.Near(STANDARD, kl=0.01), "h": [1.5, 2]}, {"g": "h - Q"}))
    true = coin_range(stats.norm.sf(2), 0.01)[0], coin_range(stats.norm.sf(1.5), 0.01)[1]
    assert_encloses_closely(result.pf, true, 1e-3)


def test_a_plain_ball_does_not_load_cvxpy():
    code = "import ipbounds as ip, sys; ip.bound_expectation('x', ip.Near(ip.Normal(0, 1), kl=0.1, std=1, mean=0))"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'cvxpy' not in sys.modules"], check=True)
