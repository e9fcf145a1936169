import json

import numpy as np
import pytest
from scipy.stats import norm

import ipbounds as ip
from ipbounds.model.cases import Mixture
from ipbounds.studies.sensitivity.laws import atoms


def removed(pf, axis):
    """The least and most width removed by fixing one axis of a dense table of probabilities."""
    left = np.ptp(np.moveaxis(pf, axis, 0).reshape(pf.shape[axis], -1), axis=1) / np.ptp(pf)
    return 1 - left.max(), 1 - left.min()


def test_intervals_agree_with_a_dense_table_even_where_the_extreme_is_inside():
    problem = ip.Problem({"a": [-1, 2], "b": [0, 0.5], "R": ip.Normal(2, 1)}, {"g": "R + a**2/2 - b"})
    a, b = np.meshgrid(np.linspace(-1, 2, 301), np.linspace(0, 0.5, 101), indexing="ij")
    pf, found = norm.sf(2 + a**2 / 2 - b), ip.sensitivity(problem)
    assert list(found.inputs) == ["a", "b"] and found.measure_next == "a"
    for axis, name in enumerate("ab"):
        assert found.inputs[name].width_removed == pytest.approx(removed(pf, axis), rel=0, abs=2e-3)
        assert found.inputs[name].found_by == "search" and found.inputs[name].could_settle is None


def test_a_sole_family_goes_entirely_and_each_parameter_in_part():
    problem = ip.Problem({"R": ip.Normal([3, 3.5], [0.9, 1.2])}, {"g": "R"}, target_beta=2.7)
    mean, std = np.meshgrid(np.linspace(3, 3.5, 51), np.linspace(0.9, 1.2, 51), indexing="ij")
    found = ip.sensitivity(problem).inputs["R"]
    assert (found.width_removed, found.found_by, found.verdicts) == ((1, 1), "argument", ("meets", "fails"))
    for axis, key in enumerate(["mean", "std"]):
        assert found.parameters[key].width_removed == pytest.approx(removed(norm.sf(mean / std), axis), rel=1e-4, abs=0)
        # Beta can be brought above 2.7 by either, but never wholly below it.
        assert found.parameters[key].verdicts == ("meets", "undecided") and found.parameters[key].could_settle


def test_only_a_measurement_that_matters_could_settle_the_verdict():
    problem = ip.Problem({"a": [0, 0.01], "b": [0, 1], "R": ip.Normal(3, 1)}, {"g": "R - a - b"}, target_beta=2.4)
    found = ip.sensitivity(problem)
    assert (found.inputs["a"].could_settle, found.inputs["b"].could_settle) == (False, True)


def test_the_duals_and_an_interval_mean_follow_cantelli():
    found = ip.sensitivity(ip.Problem({"Q": ip.Moments([0, 1], 1)}, {"g": "3 - Q"})).inputs["Q"]
    assert found.worth["upper"] == pytest.approx({"mean": 4 / 25, "std": 8 / 25}, rel=1e-3, abs=0)
    assert found.parameters["mean"].width_removed == pytest.approx((0, 0.5), rel=0, abs=2e-3)


def test_a_free_input_beside_an_interval():
    problem = ip.Problem({"Q": ip.Moments(0, 1), "h": [2, 3]}, {"g": "h - Q"})
    found = ip.sensitivity(problem)
    # The worst law fails at h = 2 and not at h = 3, so it leaves all of the width; the best one leaves none.
    assert found.inputs["Q"].width_removed == pytest.approx((0, 1), rel=0, abs=2e-3)
    assert found.inputs["h"].width_removed == pytest.approx((0, 0.5), rel=0, abs=2e-3)


def test_with_two_free_inputs_the_duals_are_the_slopes_of_the_bound():
    variables = {"A": ip.Moments(1, 0.3, min=0, max=2), "B": ip.Moments(1, 0.2, min=0, max=2), "R": ip.Normal(4, 1)}
    problem = ip.Problem(variables, {"g": "R - A - B"})
    result = ip.solve(problem)
    found = ip.sensitivity(problem, result=result, time_limit=3)
    more, less = (ip.solve(problem.with_values({"A.std": std})).attained.upper for std in (0.32, 0.28))
    assert found.inputs["A"].worth["upper"]["std"] == pytest.approx((more - less) / 0.04, rel=0.03, abs=0)
    assert found.measure_next == "A"


@pytest.mark.parametrize(
    "load",
    [
        ip.Focal([[0, 1, 0.5], [0.5, 2, 0.5]]),
        ip.PBox(ip.Normal(0, 1), ip.Normal(1, 1)),
        ip.Normal([0, 1], 1, free=True),
        ip.Near(ip.Normal(0, 1), kl=0.05),
        ip.from_data(np.linspace(0, 2, 8), min=0, max=2),
    ],
    ids=["focal", "p-box", "free family", "near", "band"],
)
def test_every_kind_of_input_outweighs_a_narrow_interval(load):
    found = ip.sensitivity(ip.Problem({"h": [0, 0.01], "Q": load, "R": ip.Normal(3, 1)}, {"g": "R - Q - h"}))
    assert found.measure_next == "Q" and found.inputs["Q"].width_removed.lower > 0.95
    assert 0 < found.inputs["h"].width_removed.upper < 0.05 and not found.warnings


def test_interval_monte_carlo_has_no_laws_of_its_own_but_still_ranks_a_free_input():
    problem = ip.Problem({"h": [0, 0.1], "Q": ip.Moments(0, 1), "R": ip.Normal(2, 1)}, {"g": "R - Q - h"})
    assert ip.sensitivity(problem, method="interval-mc", samples=2000).measure_next == "Q"


def test_cdf_points_and_known_means_can_be_measured_too():
    load = ip.Moments(min=0, max=10, cdf=[[5, [0.8, 0.9]]])
    found = ip.sensitivity(ip.Problem({"Q": load}, {"g": "5.001 - Q"}))
    assert found.inputs["Q"].parameters["cdf at 5"].width_removed == pytest.approx((0, 0.5), rel=0, abs=2e-3)
    found = ip.sensitivity(ip.Problem({"Q": {"min": 0, "max": 10}}, {"g": "5 - Q"}, expectations=[["Q", [1, 4]]]))
    assert found.statements["mean of Q"].width_removed == pytest.approx((0, 0.75), rel=0, abs=2e-3)


def test_a_range_of_no_width_leaves_nothing_to_measure():
    assert ip.sensitivity(ip.Problem({"R": ip.Normal(3, 1)}, {"g": "R"})).inputs == {}
    found = ip.sensitivity(ip.Problem({"a": [1, 2]}, {"g": "a"}))
    assert found.inputs["a"].width_removed == (0, 0) and found.measure_next is None


def test_without_time_each_input_still_gets_a_figure_and_a_warning():
    problem = ip.Problem({"a": [0, 1], "b": [0, 1], "R": ip.Normal(3, 1)}, {"g": "R - a - b"})
    found = ip.sensitivity(problem, time_limit=0)
    assert all(each.outcomes_tried == 1 for each in found.inputs.values()) and "time limit" in found.warnings[-1]


def test_atoms_keep_the_mean_and_the_tail():
    edges = np.linspace(-8, 8, 4001)
    law = atoms(Mixture(edges[1:], np.abs(np.diff(norm.sf(np.abs(edges)))), edges[:-1]))
    assert len(law.points) < 200 and abs(law.mean) < 1e-12
    assert law.masses @ norm.cdf(law.points - 7) == pytest.approx(norm.sf(7 / 2**0.5), rel=0.02, abs=0)


def test_the_command_prints_a_table_and_json(cli, problems):
    file = problems / "portal_frame_mean_interval.toml"
    assert "W.mean" in cli("sensitivity", file).stdout
    shown = json.loads(cli("sensitivity", file, "--json").stdout)
    assert shown["measure_next"] == "W" and shown["inputs"]["W"]["width_removed"] == [1, 1]
    refused = cli("sensitivity", problems / "ageing.toml")
    assert refused.exit_code == 2 and "[life]" in refused.stderr
