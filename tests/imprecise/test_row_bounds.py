import numpy as np
import pytest
from scipy.optimize import linprog

from ipbounds.imprecise.lp.rows.bounds import RowBounds, RowMoments
from ipbounds.imprecise.lp.rows.concavity import log_concave_sides
from ipbounds.imprecise.lp.rows.curves import DirectRows
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.auto import Auto
from ipbounds.studies.solve import solve

DEAD = {"dist": "normal", "mean": 1, "std": 0.15}


def model(dist="normal", *modes, **more):
    variables = {"R": {"dist": dist, "mean": 4.0, "std": 0.6}, "D": DEAD, "W": {"mean": 2, "std": 0.4}}
    return Problem(variables, {f"g{number}": mode for number, mode in enumerate(modes or ["R - W"])}, **more)


def fragility_of(problem, *keys):
    return Auto().fragility(problem, ("W", *keys), Settings())


def moments(mean, spread, support, is_cov=False):
    """Each is a pair of ends, and each end a number or one for every row."""
    return RowMoments("W", *np.reshape(np.broadcast_arrays(*mean, *spread, *support), (3, 2, -1)).astype(float), is_cov)


def test_a_fixed_limit_gives_cantellis_bound_at_the_worst_corner():
    limit = np.array([3.0, 5.0, 40.0, 300.0])
    step = fragility_of(Problem({"c": 1.0, "W": {"mean": 2, "std": 0.4}}, {"g": "c - W"}), "c")
    bounds = RowBounds(step, {"c": limit}, moments((1.5 + 0 * limit, 2), (0.1, 0.4), (-np.inf, np.inf)))
    exact = 0.4**2 / (0.4**2 + (limit - 2) ** 2)
    assert bounds.end("upper") == pytest.approx(exact, rel=1e-6, abs=0)
    assert (bounds.end("upper") >= exact * (1 - 1e-12)).all() and not bounds.end("lower").any()


def test_an_extreme_inside_the_intervals_is_found():
    step = fragility_of(Problem({"W": {"mean": 2, "std": 0.4}}, {"g": "3 - W"}))
    upper = RowBounds(step, {}, moments((2, 2), (0.3, 1.9), (0, 4))).end("upper")
    assert upper == pytest.approx([2 / 3], rel=1e-6, abs=0)  # Markov's bound, reached at a std of sqrt(2).


MODELS = {
    "normal": model(),
    "lognormal": model("lognormal"),
    "weibull": model("weibull"),
    "a resistance": model("gumbel", "W*2.5 - R"),
    "series": model("normal", "R - W", "R + D - 1.4*W"),
    "parallel": model("normal", "R - W", "3*D - W", system="parallel"),
    "quadrature": model("lognormal", "R - D - W + 0.5"),
}


@pytest.mark.parametrize("name", MODELS)
def test_random_rows_agree_with_solve(name):
    problem, rng = MODELS[name], np.random.default_rng(5)
    strength, mean, cov = rng.uniform([3, 1.6, 0.08], [6, 2.2, 0.25], (3, 3)).T
    means, covs = (mean, mean + np.array([0, 0.2, 0])), (cov * np.array([1, 1, 0.5]), cov)
    support = np.array([-np.inf, 0.5, 0.0]), np.array([np.inf, 4.0, np.inf])
    bounds = RowBounds(fragility_of(problem, "R.mean"), {"R.mean": strength}, moments(means, covs, support, True))
    for row, found in enumerate(zip(bounds.end("lower"), bounds.end("upper"), strict=True)):
        stated = {"mean": means, "cov": covs}
        known = {key: [ends[0][row], ends[1][row]] for key, ends in stated.items()}
        known |= {"min": support[0][row], "max": support[1][row]}
        alone = solve(problem.with_values({"R.mean": strength[row], "W": known}))
        assert found == pytest.approx(tuple(alone.pf), rel=3e-5, abs=1e-26)
        assert found[0] <= alone.attained.lower * (1 + 5e-6) and found[1] >= alone.attained.upper * (1 - 5e-6)


@pytest.mark.parametrize("name", ["weibull", "series"])
def test_a_fine_grid_comes_close_and_stays_inside(name):
    fragility, q = fragility_of(MODELS[name]), np.linspace(1, 3.5, 1001)
    pf, bounds = fragility({"W": q}).pf, RowBounds(fragility, {}, moments((2, 2), (0.4, 0.4), (1, 3.5)))
    for sign, side in ((1, "lower"), (-1, "upper")):
        on_grid = pf @ linprog(sign * 1e4 * pf, A_eq=[q**0, q - 2, (q - 2) ** 2], b_eq=[1, 0, 0.16]).x
        assert 0 <= sign * (on_grid - bounds.end(side)[0]) <= 1e-4 * on_grid


@pytest.mark.parametrize("name", [name for name in MODELS if name != "quadrature"])
def test_lines_enclose_the_fragility_inside_their_cells(name):
    curves, rng = DirectRows(fragility_of(MODELS[name]), "W", {}, 1), np.random.default_rng(2)
    left, row = rng.uniform(-1, 8, 200), np.zeros(200, dtype=int)
    q = np.array([left, left + 10 ** rng.uniform(-2, 0.5, 200)])
    pf = np.array([curves(row, end) for end in q])
    for sign, side in ((1, "lower"), (-1, "upper")):
        line = curves.line(side, row, q, pf, np.full((2, 200), np.nan))
        for share in (0.1, 0.5, 0.9):
            inside = curves(row, q[0] + share * (q[1] - q[0]))
            assert (sign * (inside - line[0] - share * (line[1] - line[0])) >= -1e-9 * pf.max(axis=0)).all()


@pytest.mark.parametrize(
    ("problem", "lower", "upper"),
    [
        (MODELS["weibull"], [True, False], [True, False]),
        (MODELS["series"], [False, False], [True, True]),
        (MODELS["parallel"], [True, True], [False, False]),
        (MODELS["lognormal"], [False, False], [False, False]),
        (model("normal", "R*W - 3"), [False, False], [False, False]),
        (model("gumbel", "R - D - W", correlation=[["R", "D", 0.3]]), [False, False], [False, False]),
    ],
)
def test_log_concavity_is_claimed_only_where_it_is_proved(problem, lower, upper):
    sides = log_concave_sides(problem, "W", {"R.std": np.array([0.6, 5.0])}, 2)
    assert (sides["lower"].tolist(), sides["upper"].tolist()) == (lower, upper)


def test_interpolation_does_not_step_over_the_end_of_a_bounded_strength():
    problem = model("uniform", "max(R - W, 3*D - W)").with_values({"R.mean": 6.5970654, "R.std": 0.6247814})
    known = moments((1.7333742,) * 2, (0.1784419,) * 2, (-np.inf, np.inf))
    upper = RowBounds(fragility_of(problem), {}, known).end("upper")[0]
    cantelli = 1 / (1 + ((6.5970654 + 3**0.5 * 0.6247814 - 1.7333742) / 0.1784419) ** 2)
    assert np.isnan(upper) or upper == pytest.approx(cantelli, rel=1e-4, abs=0)


def test_rows_that_cannot_be_proved_are_left_open():
    bounds = RowBounds(
        fragility_of(model("normal", "R - W^2")), {}, moments((1, 1), (0.4, [0.4, 0.4, 5]), ([0, -1, 0], 3))
    )
    assert np.isnan(bounds.end("upper")).tolist() == [False, True, True]
