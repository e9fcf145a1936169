import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import ipbounds as ip


def solve(load, margin="2 - Q"):
    return ip.solve(ip.Problem({"Q": load, "R": ip.Normal(3, 1)}, {"g": margin}))


def moments_near_standard(mean):
    return [cp.norm(cp.hstack([mean("x"), mean("x**2") - 1])) <= 0.1]


@pytest.mark.parametrize(
    ("knowledge", "constraints", "upper"),
    [
        ([0, 10], lambda mean: [mean("x") <= 1], 1 / 2),
        (ip.Moments(), lambda mean: [mean("q") == 0, mean("q^2") <= 1], 1 / 5),
        (ip.Moments(0, 1, mode=0), lambda mean: mean("x") <= 5, None),
    ],
    ids=["markov", "cantelli", "idle"],
)
def test_classical_inequalities(knowledge, constraints, upper):
    result, upper = solve(ip.Constrained(knowledge, constraints)), upper or solve(knowledge).attained.upper
    assert result.claim == "sharp" and upper <= result.pf.upper == pytest.approx(upper, rel=1e-3, abs=0)


def test_a_disc_of_moments_gives_the_worst_of_cantelli_round_its_rim():
    angle = np.linspace(0, 2 * np.pi, 20_001)
    mean = 0.1 * np.cos(angle)
    variance = 1 + 0.1 * np.sin(angle) - mean**2
    true = (variance / (variance + (2 - mean) ** 2)).max()
    result = solve(ip.Constrained(ip.Moments(), moments_near_standard))
    assert result.attained.upper <= true * (1 + 1e-5) and true <= result.pf.upper <= true * (1 + 1e-3)
    law = result.worst_case["Q"]
    assert np.hypot(law.mean, law.masses @ law.points**2 - 1) <= 0.1 * (1 + 1e-5)


def test_with_a_ball_it_agrees_with_one_conic_program_on_a_dense_grid():
    x = np.linspace(-3.99, 3.99, 400)
    masses, model = cp.Variable(len(x), nonneg=True), stats.norm.pdf(x) / stats.norm.pdf(x).sum()
    rows = [cp.sum(masses) == 1, cp.sum(cp.rel_entr(masses, model)) <= 0.05]
    rows += moments_near_standard(lambda text: {"x": x, "x**2": x**2}[text] @ masses)
    true = [cp.Problem(goal(stats.norm.cdf(x - 3) @ masses), rows).solve() for goal in (cp.Minimize, cp.Maximize)]
    near = ip.Near(ip.Normal(0, 1, min=-4, max=4), kl=0.05)
    assert tuple(solve(ip.Constrained(near, moments_near_standard), "R - Q").pf) == pytest.approx(true, rel=2e-3, abs=0)


def test_laws_are_not_mixed_where_the_other_statements_are_not_convex():
    load = ip.Constrained(
        ip.Moments([-0.22, 0.22], 1, min=-6, max=6), lambda mean: [cp.square(mean("x")) + mean("x**2") <= 1.08]
    )
    result, true = ip.solve(ip.Problem({"Q": load}, {"g": "2 - Q"}), tolerance=0.02), 1 / (1 + 1.8**2)
    assert result.worst_case["Q"].std == pytest.approx(1, rel=1e-6, abs=0)
    assert result.attained.upper <= true * (1 + 1e-5) and true <= result.pf.upper <= 1.02 * true


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda mean: [mean("x") >= 2], "contradict.*means of x; any law with min 0, max 1"),
        (lambda mean: [mean("x") >= 2, mean("x") <= 1], "constraints contradict each other"),
        (lambda mean: [mean("x") ** 2 >= 0.2], "not convex"),
        (lambda mean: [True], "list of cvxpy constraints"),
        (lambda mean: [mean("x*y") <= 1], "one variable, not 2"),
        (lambda mean: [mean(np.exp) <= 1], "formula in quotes"),
        (lambda mean: [mean(f"x**{power}") <= 1 for power in range(1, 20)], "12 formulas at most"),
    ],
)
def test_bad_constraints_are_refused(constraints, message):
    with pytest.raises(ip.InputError, match=message):
        solve(ip.Constrained([0, 1], constraints))


def test_a_precise_law_takes_no_constraints():
    with pytest.raises(ip.InputError, match="without one distribution"):
        ip.Constrained(ip.Normal(0, 1), moments_near_standard)
