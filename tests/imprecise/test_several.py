"""Several imprecise inputs on chosen problems: closed forms, published values, and what is refused."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

import ipbounds as ip

RESISTANCE, LOAD = ip.Moments(10, 1, min=5, max=15), ip.Moments(5, 1, min=0, max=12)
TWO_INPUTS = 0.06236018


def solve(mode, variables, *, tolerance=0.02, time_limit=None, **statements):
    return ip.solve(ip.Problem(variables, {"g": mode}, **statements), tolerance=tolerance, time_limit=time_limit)


def test_the_tolerance_is_met():
    result = solve("R - S", {"R": RESISTANCE, "S": LOAD}, tolerance=1e-4)
    assert result.pf.upper == pytest.approx(result.attained.upper, rel=1e-4, abs=0)
    assert result.certificate.check == "verified"


def test_a_relaxation_that_is_not_tight_still_encloses():
    free = ip.Moments(0, 1, min=-3, max=3)
    result = solve("R - A*B", {"R": ip.Normal(2, 0.5), "A": free, "B": free}, tolerance=0.08)
    assert 0.066 < result.attained.upper < 0.0695 and 0.072 < result.pf.upper < 0.0757


def test_the_flood_model_of_stenger_and_others():
    variables = {
        "Q": ip.Moments(1320.42, 647.835645515, min=160, max=3580),
        "Ks": ip.Moments(30, 7.00977888382, min=12.55, max=47.45),
        "Zv": ip.Moments(50, 0.57735026919, min=49, max=51),
        "Zm": ip.Moments(54.5, 0.288675134595, min=54, max=55),
    }
    result = solve("4 - (Q/(300*Ks*sqrt((Zm - Zv)/5000)))**0.6", variables, tolerance=0.25)
    assert 0.19 < result.attained.upper <= 0.213398 < result.pf.upper < 0.29


def test_a_shared_mean_is_obeyed_by_the_laws_and_used_by_the_bound():
    variables = {"A": ip.Moments(min=0, max=3), "B": ip.Moments(min=0, max=4)}
    result = solve("A + B - 1", variables, expectations=[("A + B", [4, 5])], tolerance=0.35)
    # A is 1 or 3 and B is 0 or 4, low with probabilities 3/4 and 3/8; Markov's inequality gives 1/2.
    assert result.attained.upper == pytest.approx(9 / 32, rel=0.02)
    assert 9 / 32 <= result.pf.upper <= 0.5001
    assert sum(law.mean for law in result.worst_case.values()) == pytest.approx(4, rel=1e-5)


def test_means_that_no_laws_have_are_refused():
    with pytest.raises(ip.InputError, match="no law"):
        solve("R - S", {"R": RESISTANCE, "S": LOAD}, expectations=[("R*S", [70, 80])])


def test_a_sum_of_many_is_no_wider_than_cantelli():
    names = [f"Q{k}" for k in range(20)]
    result = solve(f"26 - ({' + '.join(names)})", dict.fromkeys(names, ip.Moments(1, 0.2)), time_limit=0)
    assert result.attained.upper <= result.pf.upper <= 1.001 * 0.8 / (0.8 + 36)
    assert result.pf.upper >= 1 - (1 - 0.04 / (0.04 + 6.2**2)) ** 20


def test_a_sum_of_bounded_terms_is_no_wider_than_hoeffding():
    names = [f"Q{k}" for k in range(12)]
    result = solve(f"10 - ({' + '.join(names)})", dict.fromkeys(names, ip.Moments(0.5, min=0, max=1)), time_limit=0)
    assert binom.sf(9, 12, 0.5) <= result.pf.upper <= np.exp(-2 * 4**2 / 12)


def test_three_normals_of_unknown_dependence_come_near_their_expected_shortfall():
    variables = dict.fromkeys("ABC", ip.Normal(0, 1))
    result = solve("7 - A - B - C", variables, unknown_dependence=[["A", "B", "C"]])
    # The tail of mass 0.0254 has a mean of 7/3, so no larger one can fail throughout.
    assert 0.024 < result.attained.upper <= result.pf.upper < 0.0254


def test_both_of_makarovs_ends_for_unlike_laws():
    resistance, load = ip.Lognormal(10, 1), ip.Gumbel(4, 1)
    result = solve("R - S", {"R": resistance, "S": load}, unknown_dependence=[("R", "S")], tolerance=None)
    x = np.linspace(2, 30, 100_001)
    expected = (load.sf(x) - resistance.sf(x)).max(), (load.sf(x) + resistance.cdf(x)).min()
    assert tuple(result.pf) == pytest.approx(expected, rel=1e-5, abs=0)
    assert tuple(result.attained) == pytest.approx(expected, rel=1e-3, abs=0)


def test_a_smooth_tail_is_worst_when_dependent_loads_move_in_step():
    variables = {"R": ip.Normal(9, 3), "A": ip.Normal(0, 0.5), "B": ip.Normal(0, 0.3)}
    result = solve("R - A - B", variables, unknown_dependence=[("A", "B")], tolerance=0.005)
    exact = ndtr(-9 / np.hypot(3, [0.2, 0.8]))
    assert result.pf.lower <= exact[0] and exact[1] <= result.pf.upper
    assert tuple(result.pf) == pytest.approx(exact, rel=0.006, abs=0)


def test_an_interval_is_one_number_even_where_the_worst_is_inside_it():
    resistance, load = ip.Normal(8, 1), ip.Moments(3, 0.5, min=1, max=5)
    result = solve("R - Q*sin(k)", {"R": resistance, "Q": load, "k": [1, 2.5]}, tolerance=None)
    at_the_peak = solve("R - Q", {"R": resistance, "Q": load}, tolerance=None)
    assert at_the_peak.attained.upper <= result.pf.upper <= 1.001 * at_the_peak.pf.upper
    assert result.worst_case["k"] == pytest.approx(np.pi / 2, abs=0.02)


def test_a_peak_far_narrower_than_the_grid_is_found():
    variables = {"R": ip.Gumbel(4, 0.5), "A": ip.Moments(3, 0.5, min=1, max=5), "B": ip.Moments(3, 0.8, min=0, max=6)}
    result = solve("R - A*where(abs(B - 3.3712) < 1e-4, 1, 0.5)", variables, tolerance=0.05)
    on_the_peak = 0.8**2 / (0.8**2 + 0.3712**2)
    assert result.pf.upper >= on_the_peak * solve("R - A", variables).attained.upper


def test_a_python_function_is_proved_only_if_declared_monotone():
    variables = {"R": RESISTANCE, "S": LOAD}
    declared = solve(ip.Function(lambda R, S: R - S, increasing="R", decreasing="S"), variables)
    plain = solve(lambda R, S: R - S, variables)
    assert (declared.certificate.check, plain.certificate.check) == ("verified", "probed")
    assert plain.warnings
    for result in (declared, plain):
        assert TWO_INPUTS <= result.pf.upper <= 1.021 * TWO_INPUTS


@pytest.mark.parametrize("groups", [(), [("Q", "H")]])
def test_a_ball_around_a_model_holds_its_shifted_members(groups):
    variables = {"R": ip.Normal(4, 1), "Q": ip.Near(ip.Normal(0, 1), kl=0.02), "H": ip.Moments(0, 0.1)}
    result = solve("R - Q - H", variables, unknown_dependence=groups, tolerance=0.7)
    shifted = ndtr(-(4 + np.array([0.2, -0.2])) / np.sqrt(2.01))
    assert result.pf.lower <= shifted[0] and shifted[1] <= result.pf.upper


def test_convex_constraints_are_honoured_beside_another_input():
    load = ip.Constrained([0, 12], lambda mean: [mean("x") == 5, mean("(x - 5)**2") <= 1])
    result = solve("R - S", {"R": RESISTANCE, "S": load}, tolerance=0.5)
    assert result.attained.upper <= 1.001 * TWO_INPUTS and TWO_INPUTS <= result.pf.upper <= 2 * TWO_INPUTS


def test_nan_that_matters_is_refused():
    with pytest.raises(ip.InputError, match=r"NaN .* A = -"):
        solve("6 - sqrt(A) - B", {"A": ip.Moments(3, 0.5, min=-1, max=5), "B": ip.Moments(3, 0.8, min=0, max=6)})


def test_too_many_inputs_are_refused():
    names = [f"Q{k}" for k in range(101)]
    with pytest.raises(ip.UnsupportedError, match="the limit is 100"):
        ip.solve(ip.Problem(dict.fromkeys(names, ip.Moments(1, 0.2)), {"g": "+".join(names)}), method="lp")


def test_a_known_mean_of_constants_beside_a_sampled_fragility():
    variables = {"R": ip.Normal(4, 1), "h": 2}
    result = ip.solve(ip.Problem(variables, {"g": "R - h"}, expectations=[("h", [1, 3])]), fragility="mc")
    assert result.pf == pytest.approx([0.02275, 0.02275], rel=0.05, abs=0)


@pytest.mark.filterwarnings("error")
def test_an_endless_band_from_data_overflows_nothing():
    band = ip.from_data(np.linspace(-2, 2, 30), use="band")
    variables = {"R": ip.Normal(5, 1), "C": band, "D": ip.Focal([[-1, 1, 0.6], [0, 2, 0.4]])}
    result = ip.solve(ip.Problem(variables, {"g": "R - C - D"}))
    assert result.pf.lower <= result.attained.lower < result.attained.upper <= result.pf.upper
