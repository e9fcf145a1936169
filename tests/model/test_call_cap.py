import math
import pickle

import numpy as np
import pytest
from scipy.special import ndtr

from ipbounds.errors import SolverError
from ipbounds.inputs.families import Lognormal, Normal
from ipbounds.inputs.moments import Moments
from ipbounds.model.call_cap import capped, points_left
from ipbounds.model.limit_state import Function
from ipbounds.model.problem import Problem
from ipbounds.studies.solve import solve

VARIABLES = {"R": Lognormal(10, 1), "A": Lognormal(1, 0.1), "S": Lognormal(5, 1)}
PF = ndtr(-(math.log(2) - math.log(1.01) + math.log(1.04) / 2) / math.sqrt(2 * math.log(1.01) + math.log(1.04)))


@pytest.fixture
def calls():
    return []


@pytest.fixture
def problem(calls):
    def model(R, A, S):
        calls.append((R, A, S))
        return math.fsum([R * A, -S])

    return Problem(VARIABLES, {"g": model})


@pytest.mark.parametrize("method", ["auto", "form", "sorm", "mc", "importance", "line", "subset", "point-estimate"])
def test_every_method_keeps_the_cap_and_repeats_no_call(problem, calls, method):
    result = solve(problem, method=method, max_calls=2000)
    assert 0 < len(set(calls)) == len(calls) <= 2000
    assert result.evaluations <= 2000


def test_auto_makes_good_use_of_a_few_calls(problem):
    result = solve(problem, max_calls=500)
    assert result.pf.upper == pytest.approx(PF, rel=0.2, abs=0)


def test_with_no_calls_left_for_sampling_auto_says_that_it_is_approximate(problem):
    result = solve(problem.replace(target_beta=1.0), max_calls=60)
    assert result.pf.upper == pytest.approx(PF, rel=0.02, abs=0)
    assert (result.accuracy.basis, result.verdict) == ("approximate", "undecided")


@pytest.mark.parametrize("method", ["auto", "form", "line", "subset"])
def test_too_small_a_cap_is_an_error(problem, calls, method):
    with pytest.raises(SolverError, match="max_calls"):
        solve(problem, method=method, max_calls=5)
    assert len(calls) <= 5


def test_a_bound_under_a_cap(problem, calls):
    bounded = problem.with_values({"S": Moments(mean=5, std=1, min=2, max=9)})
    result = solve(bounded, max_calls=25_000)
    assert len(set(calls)) == len(calls) <= 25_000
    assert result.pf == pytest.approx(solve(bounded.replace(modes={"g": "R*A - S"})).pf, rel=0.05, abs=0)


@pytest.mark.parametrize("cap", [6000, 40_000])
def test_a_bound_whose_guesses_are_rejected_still_ends_within_the_cap(cap):
    def model(a, b, c, d, q):
        return 4 - q - a - 0.15 * (b * b + c * c + d * d)

    variables = {**dict.fromkeys("abcd", Normal(0, 1)), "q": Moments(mean=0, std=0.4, min=-1, max=1.5)}
    result = solve(Problem(variables, {"g": Function(model, vectorized=True)}), max_calls=cap)
    assert result.evaluations <= cap
    assert any("budget" in warning for warning in result.warnings)


def test_modes_share_the_cap_and_a_vectorized_model_gets_only_new_points():
    sizes = []

    def model(R):
        sizes.append(len(R))
        return R - 1

    problem = capped(Problem(VARIABLES, {"a": Function(model, vectorized=True), "b": lambda S: S}), 10)
    assert problem.margin({"R": np.array([1.0, 2, 2, 3]), "S": 9.0}).tolist() == [0, 1, 1, 2]
    assert problem.margin({"R": np.array([3.0, 4]), "S": 9.0}).tolist() == [2, 3]
    assert (sizes, points_left(problem)) == ([3, 1], 2)
    assert capped(problem, 1000) is problem


def for_arrays_only(R):
    return R.clip(0, 2)


def test_a_model_for_arrays_alone_loses_one_call():
    problem = pickle.loads(pickle.dumps(capped(Problem(VARIABLES, {"g": for_arrays_only}), 10)))
    assert problem.margin({"R": np.array([1.0, 3, 4])}).tolist() == [1, 2, 2]
    assert points_left(problem) == 6
