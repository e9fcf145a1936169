"""A narrow, smooth dip in a margin can escape sampling, so it must not pass in silence."""

import pytest
from scipy import stats

import ipbounds as ip

SQUARED_DISTANCE = "((x - 2)**2 + (y - 1)**2)"
BROAD_MARGIN = "5 - (z + w)/sqrt(2) + (z**2 + w**2)/100"
NORMALS = {name: ip.Normal(0, 1) for name in "xyzw"}


def warns(dip, samples=40_000, **inputs):
    result = ip.solve(ip.Problem(NORMALS | inputs, {"g": f"{BROAD_MARGIN} - 10*({dip})"}), samples=samples)
    assert result.accuracy.basis == "sampled"
    return "peak or dip" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "dip",
    [
        f"exp(-1e4*{SQUARED_DISTANCE})",
        f"1/(1 + 1e4*{SQUARED_DISTANCE})",
        f"1 - tanh(1e4*{SQUARED_DISTANCE})",
        "exp(-1e4*(abs(x - 2) + abs(y - 1)))",
        "(sin(x)*sin(y))**20000",
        "tanh(1e5*(x + y - 3)) - tanh(1e5*(x + y - 3.0001))",
    ],
)
def test_a_narrow_dip_is_warned_of_however_it_is_written(dip):
    assert warns(dip)


@pytest.mark.parametrize(
    "term",
    [
        f"exp(-{SQUARED_DISTANCE})",
        "sin(3*x)*cos(y)/10",
        "(x**4 + y**6)/1e4",
        "exp(3*x + y - 14)",
        "tanh(50*(x + y - 6))",
        "x/(y + 6)/10",
        f"where({SQUARED_DISTANCE} < 1e-4, 1, 0)",
    ],
    ids=["broad bump", "ripple", "powers", "tail", "one step", "pole", "branch"],
)
def test_what_the_search_can_follow_is_not_warned_of(term):
    assert not warns(term)


def test_the_warning_does_not_depend_on_the_laws_or_units():
    inputs = {"x": ip.Lognormal(mean=2e6, std=3e5), "y": ip.Uniform(min=0, max=1e-3)}
    assert warns("exp(-1e5*((x/1e6 - 2.5)**2 + (y*1e3 - 0.3)**2))", **inputs)
    assert not warns("exp(-((x/1e6 - 2.5)**2 + (y*1e3 - 0.3)**2))/3", **inputs)


def test_a_dip_that_is_narrow_for_only_some_values_of_an_imprecise_input_is_warned_of():
    assert warns(f"exp(-10**q*{SQUARED_DISTANCE})", samples=2000, q=ip.Interval(0, 4))


def test_the_same_region_written_as_a_branch_is_measured():
    mode = f"where({SQUARED_DISTANCE} < 1e-3, -1, 9 - z - w**2/100)"
    result = ip.solve(ip.Problem(NORMALS, {"g": mode}))
    assert result.pf.upper == pytest.approx(stats.ncx2.cdf(1e-3, 2, 5), rel=0.03)
