import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.errors import InputError
from ipbounds.inputs.families import Gamma, Gumbel, Lognormal, Normal, Uniform, Weibull
from ipbounds.inputs.focal import Focal
from ipbounds.inputs.pbox import PBox


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def test_a_family_keeps_exact_edges_far_into_both_tails():
    box = PBox.of(Normal([-0.4, 0.7], [0.8, 1]))
    assert box.sf_range(20.0) == close((ndtr(-20.4 / 0.8), ndtr(-19.3)))
    assert box.cdf_range(-20.0) == close((ndtr(-20.7 / 0.8), ndtr(-19.6)))
    assert box.quantile_range(-30.0) == close((-30.4, 0.7 - 24))


def test_the_outermost_lognormal_lies_inside_the_parameter_range():
    box = PBox.of(Lognormal(1.0, [0.2, 3.0]))
    u = np.linspace(0.25, 1.5, 77)
    assert box.quantile_range(u)[1] == close(np.exp(u**2 / 2))
    assert box.score_range(np.exp(u**2 / 2))[0] == close(u, 1e-8)


@pytest.mark.parametrize(
    "family",
    [
        Lognormal([1, 3], [0.5, 2]),
        Weibull([2, 3], [0.5, 2.5]),
        Gamma([2, 3], cov=[0.2, 1.2]),
        Gumbel([2, 3], cov=[0.1, 0.4]),
        Normal([0, 1], [0.5, 2], min=-1, max=4),
        Uniform(min=[0, 1], max=[2, 3]),
    ],
    ids=repr,
)
def test_the_envelope_holds_every_member_and_touches_one(family):
    box, u = PBox.of(family), np.linspace(-6, 6, 50)[:, None]
    keys = [key for key, value in family.parameters.items() if not isinstance(value, float)]
    grids = np.meshgrid(*(np.linspace(*family.parameters[key].support, 41) for key in keys))
    members = family.law({key: grid.ravel() for key, grid in zip(keys, grids, strict=True)}).from_normal(u)
    low, high = box.quantile_range(u)
    assert np.all(low <= members + 1e-9 * abs(members)) and np.all(members <= high + 1e-9 * abs(high))
    assert (low[:, 0], high[:, 0]) == (close(members.min(axis=1), 2e-3), close(members.max(axis=1), 2e-3))


def test_two_edges_come_in_either_order_and_of_any_sort():
    def logistic(x):
        return 1 / (1 + math.exp(min(30 - x, 700)))

    box = PBox(logistic, stats.logistic(28))
    u = np.array([-15.0, -2.0, 0.3, 4.0])
    assert box.quantile_range(u)[1] == close(30 + np.log(ndtr(u) / ndtr(-u)))
    assert box.quantile_range(u)[0] == close(28 + np.log(ndtr(u) / ndtr(-u)))


def test_a_cdf_function_that_rounds_to_one_does_not_cut_the_tail():
    box = PBox(lambda x: ndtr(x), lambda x: ndtr(x - 1))
    assert box.support == (-math.inf, math.inf)
    assert box.sf_range(12.0)[1] >= ndtr(-11.0)
    assert box.quantile_range(11.0)[1] >= 12
    assert PBox(lambda x: x, lambda x: x**2, min=0, max=1).quantile_range(0.0) == close((0.5, 0.5**0.5))


def test_envelope_and_intersection():
    first, second = Normal([0, 2], 1), Normal([1, 3], 1)
    assert PBox.envelope(first, second).quantile_range(-9.0) == close((-9, -6))
    assert PBox.intersection(first, second).quantile_range(-9.0) == close((-8, -7))
    assert PBox.envelope([1, 2], 5).support == (1, 5)


def test_focal_elements_give_belief_and_plausibility():
    focal = Focal([[1, 2, 0.5], [1.5, 3, 0.3], [2.5, 4, 0.2 - 1e-15], [0, 9, 1e-15]])
    box = pickle.loads(pickle.dumps(PBox.of(focal)))
    assert box.cdf_range(2.0) == close((0.5, 0.8))
    assert box.sf_range(5.0)[1] == close(1e-15)
    assert focal.element_at(0.3) == (1.5, 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PBox(Normal(0, 1), Normal(1, 2)), "cross"),
        (lambda: PBox(Normal(0, 1), Normal(1, 1), min=0), "min and max"),
        (lambda: PBox(lambda x: 0.5, 3), "rises from 0 to 1"),
        (lambda: PBox(lambda x: x, 3), "not a probability"),
        (lambda: PBox.intersection([0, 1], [2, 3]), "contradict"),
        (lambda: Focal([[1, 2, 0.5]]), "add up to 0.5"),
        (lambda: Focal([[2, 1, 1]]), "element 1.*reversed"),
        (lambda: Focal([[1, 2, 1.5], [1, 2, -0.5]]), "negative"),
        (lambda: Focal([1, 2, 1]), "list of"),
    ],
)
def test_bad_statements_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("std", [None, 0.2])
def test_hardly_any_mass_need_lie_at_or_below_the_mean(std):
    box = ip.pbox_of(ip.Moments(2, std, min=0))
    assert box.cdf_range(2.0)[0] == 0
