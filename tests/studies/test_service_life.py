"""Against Mori and Ellingwood's integral written out here, dense linear programs, and simulated lives."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import ipbounds as ip

STRENGTH, STORM = ip.Lognormal(3.5, 0.525), ip.Gumbel(1, 0.3)
KNOWN_STRENGTH = ip.Moments(3.5, 0.525, min=2.2, max=5.5)
MODE = "R*(1 - 0.04*t) - S"
YEARS, RATE = 5, 10.0
GRID = np.linspace(2.2, 5.5, 661)


def member(mode=MODE, variables=None, target_pf=None, system="series", **life):
    return ip.Problem(
        {"R": STRENGTH, "S": STORM, **(variables or {})},
        mode if isinstance(mode, dict) else {"g": mode},
        life={"years": YEARS, "events": {"S": RATE}, **life},
        target_pf=target_pf,
        system=system,
    )


def gumbel(mean=1.0, std=0.3):
    scale = std * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def lognormal(mean=3.5, std=0.525):
    spread = math.log1p((std / mean) ** 2) ** 0.5
    return stats.lognorm(spread, scale=mean * math.exp(-(spread**2) / 2))


def survival(strength, until, exceeds=None):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    chances = (exceeds or gumbel().sf)(np.multiply.outer(strength, 1 - 0.04 * until * (nodes + 1) / 2))
    return np.exp(-RATE * until / 2 * chances @ weights)


def over_strength(function, law=None, start=-9.0):
    u = np.linspace(start, 9, 2001)
    law = law or lognormal()
    strengths = np.where(u < 0, law.ppf(stats.norm.cdf(u)), law.isf(stats.norm.sf(u)))
    return np.trapezoid(function(strengths) * stats.norm.pdf(u), u)


def ratio_range(numerator, denominator):
    """The Charnes-Cooper program over the laws on GRID that have the strength's two moments."""
    z = (GRID - 3.5) / 0.525
    rows = {"A_eq": [z, z**2 - 1, denominator + 0 * z], "b_eq": [0, 0, 1]}
    return [sign * linprog(sign * 1e3 * numerator, **rows).fun / 1e3 for sign in (1, -1)]


def simulate(margin, lives=200_000, rate=RATE, load=None, seed=1):
    """The time of each life's first failure. `margin(life, time, load)` takes arrays over all events."""
    random = np.random.default_rng(seed)
    life = np.repeat(np.arange(lives), random.poisson(rate * YEARS, lives))
    times = random.uniform(0, YEARS, len(life))
    failed = margin(life, times, (load or gumbel()).rvs(len(life), random_state=random)) <= 0
    first = np.full(lives, np.inf)
    np.minimum.at(first, life[failed], times[failed])
    return first


def assert_near_count(pf, failed):
    assert pf == pytest.approx(failed.mean(), abs=4 * failed.std() / len(failed) ** 0.5)


def test_the_example_of_mori_and_ellingwood():
    life = ip.service_life(member("R*(1 - 0.004*t) - S", years=50, events={"S": 1}))
    assert life.pf == pytest.approx((0.01658846, 0.01658846), rel=1e-5, abs=0)
    assert (life.claim, len(life.curve), life.verdict, life.earliest_year) == ("point", 50, None, None)
    assert sum(year.annual.pf.lower for year in life.curve) == pytest.approx(life.pf.lower, rel=1e-9, abs=0)


def test_a_rare_failure_keeps_its_relative_accuracy():
    nodes = np.linspace(0, YEARS, 401)
    expected = over_strength(
        lambda r: -np.expm1(-RATE * np.trapezoid(gumbel().sf(np.outer(r, 1 - 0.04 * nodes)), nodes)),
        lognormal(11, 0.525),
    )
    assert expected < 1e-12
    life = ip.service_life(member(variables={"R": ip.Lognormal(11, 0.525)}))
    assert life.pf.upper == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("evidence", [{}, {"survived": 3}, {"survived": 3, "proof_load": {"S": 2.4}}])
def test_each_year_is_bounded_in_its_own_right(evidence):
    now = evidence.get("survived", 0)
    passes = GRID * (1 - 0.04 * now) > evidence.get("proof_load", {}).get("S", 0)
    alive = [passes * survival(GRID, year) for year in range(YEARS + 1)]
    life = ip.service_life(member(variables={"R": KNOWN_STRENGTH}, **evidence))
    assert [year.year for year in life.curve] == list(range(now + 1, YEARS + 1))
    for year, cumulative, annual in life.curve:
        for result, start in ((cumulative, now), (annual, int(year) - 1)):
            least, most = ratio_range(alive[start] - alive[int(year)], alive[now])
            assert result.pf.lower <= least * (1 + 1e-5) and most * (1 - 1e-5) <= result.pf.upper
            assert result.pf == pytest.approx((least, most), rel=0.03 if "proof_load" in evidence else 3e-3, abs=0)


def test_two_imprecise_inputs_enclose_the_bounds_at_each_value_of_one():
    variables = {"R": KNOWN_STRENGTH, "D": [0.0, 0.2]}
    life = ip.service_life(member(f"{MODE} - D", variables, years=2))
    for dead in (0.0, 0.2):
        first, second = (survival(GRID, year, lambda s, dead=dead: gumbel().sf(s - dead)) for year in (1, 2))
        for result, chance in zip(life.curve[1][1:], (1 - second, first - second), strict=True):
            end = ratio_range(chance, 1.0)[dead > 0]
            assert result.pf.lower * (1 - 1e-5) <= end <= result.pf.upper * (1 + 1e-5)
            assert result.pf[dead > 0] == pytest.approx(end, rel=0.1, abs=0)


def test_evidence_on_a_precise_strength():
    start = stats.norm.ppf(lognormal().cdf(2.8))
    passed, left = (over_strength(lambda r, t=t: survival(r, t), start=start) for t in (2, YEARS))
    life = ip.service_life(member(survived=2, proof_load={"S": 2.8}, proof_year=0))
    assert life.pf.upper == pytest.approx(1 - left / passed, rel=1e-3, abs=0)


@pytest.mark.parametrize(("kind", "target"), [("cumulative", 0.005), ("annual", 0.002), ("annual", 0.5)])
@pytest.mark.parametrize("whole_curve", [True, False])
def test_the_years_in_which_the_target_is_crossed(kind, target, whole_curve):
    variables = {"R": ip.Lognormal([3.5, 3.8], 0.525)}
    life = ip.service_life(member(variables=variables, target_pf=target, target=kind), whole_curve=whole_curve)
    expected = []
    for mean in (3.5, 3.8):
        failed = [1 - over_strength(lambda r, t=t: survival(r, t), lognormal(mean)) for t in range(YEARS + 1)]
        over = np.flatnonzero((np.diff(failed) if kind == "annual" else np.array(failed[1:])) > target)
        expected.append(over[0] + 1 if len(over) else math.inf)
    assert [life.earliest_year, life.latest_year] == expected
    assert life.verdict == ("meets" if target == 0.5 else "fails")


def test_years_that_time_did_not_reach_decide_nothing():
    problem = member(variables={"R": KNOWN_STRENGTH}, target_pf=0.03, target="annual")
    life = ip.service_life(problem, time_limit=0)
    assert (life.verdict, life.earliest_year, life.latest_year) == ("undecided", 1, math.inf)
    assert any("Time ran out" in warning for warning in life.warnings)
    assert ip.service_life(problem).verdict == "meets"


def test_a_family_of_recurring_loads_is_enclosed():
    life = ip.service_life(member(variables={"S": ip.Gumbel([0.9, 1.1], [0.25, 0.35])}), whole_curve=False)
    least, most = (
        1 - over_strength(lambda r, s=s: survival(r, YEARS, s.sf)) for s in (gumbel(0.9, 0.25), gumbel(1.1, 0.35))
    )
    assert life.claim in ("outer", "sharp")
    assert life.pf.lower <= least * (1 + 1e-4) and most * (1 - 1e-4) <= life.pf.upper
    assert life.pf == pytest.approx((least, most), rel=5e-3, abs=0)


def test_one_law_for_all_events_against_a_fixed_strength_is_cantellis():
    life = ip.service_life(member("R - S", {"R": 3.5, "S": ip.Moments(1, 0.3)}))
    assert life.pf == pytest.approx((0, -math.expm1(-RATE * YEARS * 0.09 / (0.09 + 2.5**2))), rel=2e-3, abs=0)
    assert life.claim == "outer"


@pytest.mark.parametrize(
    ("strength", "survived"),
    [(ip.Normal(2.2, 0.4), 0), (ip.Normal(2.2, 0.4), 2), (ip.Moments(2.2, 0.4, min=1, max=4), 3)],
)
def test_any_one_law_of_the_load_lies_inside(strength, survived):
    load = ip.Moments(1, 0.3, min=0, max=3)
    life = ip.service_life(member(variables={"R": strength, "S": load}, survived=survived))
    r = stats.norm(2.2, 0.4).ppf((np.arange(4000) + 0.5) / 4000) if strength.kind == "precise" else np.array([1.8, 2.6])
    for high in np.linspace(1.1, 3, 9):
        low, mass = 1 - 0.09 / (high - 1), 0.09 / (0.09 + (high - 1) ** 2)

        def alive(until, low=low, high=high, mass=mass):
            lengths = (np.clip(until - (1 - value / r) / 0.04, 0, until) for value in (low, high))
            return np.exp(-RATE * sum(p * length for p, length in zip((1 - mass, mass), lengths, strict=True))).mean()

        for year, cumulative, annual in life.curve:
            for result, start in ((cumulative, survived), (annual, year - 1)):
                assert result.pf.lower <= (alive(start) - alive(year)) / alive(survived) <= result.pf.upper


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_a_system_with_a_dead_load_against_simulated_lives(system):
    random, join = np.random.default_rng(2), np.minimum if system == "series" else np.maximum
    r, q, d = lognormal().rvs(60_000, random), lognormal().rvs(60_000, random), random.normal(0.5, 0.1, 60_000)
    first = simulate(lambda i, t, s: join(r[i] * (1 - 0.04 * t) - s, q[i] - 0.1 * t - s) - d[i], 60_000)
    modes = {"a": f"{MODE} - D", "b": "Q - 0.1*t - S - D"}
    life = ip.service_life(member(modes, {"Q": STRENGTH, "D": ip.Normal(0.5, 0.1)}, system=system, survived=1))
    assert_near_count(life.pf.upper, first[first > 1] <= YEARS)
    assert_near_count(life.curve[1].annual.pf.upper, np.ceil(first[first > 1]) == 3)


@pytest.mark.parametrize("order", ["SW", "WS"])
def test_two_loads_coincide_at_wens_rate(order):
    rates, durations = {"S": 2.0, "W": 3.0}, {"S": 0.004, "W": 0.001}
    variables = {"R": 3.5, "S": ip.Normal(1, 0.02), "W": ip.Normal(1, 0.5)}
    life = ip.service_life(member("R - S - W", variables, events={n: rates[n] for n in order}, durations=durations))
    both = 2 * 3 * 0.005
    count = both * stats.norm.sf(1.5 / math.hypot(0.02, 0.5)) + (3 - both) * stats.norm.sf(5)
    assert life.pf.upper == pytest.approx(-math.expm1(-YEARS * count), rel=1e-4, abs=0)
    assert life.whole.accuracy.basis == "approximate"


def test_without_events_a_life_fails_when_its_margin_first_does():
    variables = {"R": ip.Normal(4, 0.5), "S": ip.Normal(2, 0.3)}
    life = ip.service_life(member("R - 0.1*t - S", variables, events={}))
    failed = stats.norm.sf((2 - 0.1 * np.arange(1, 6)) / math.hypot(0.5, 0.3))
    assert [year.cumulative.pf.upper for year in life.curve] == pytest.approx(failed, rel=1e-6, abs=0)
    assert [year.annual.pf.upper for year in life.curve] == pytest.approx(np.diff(failed, prepend=0), rel=1e-6, abs=0)
    repaired = ip.service_life(member("R - 0.1*t*(5 - t) - 2", variables, events={}))
    assert repaired.pf.upper == pytest.approx(stats.norm.sf((2 - 0.625) / 0.5), rel=1e-3, abs=0)


def test_a_few_weeks_of_weakness_are_not_missed():
    life = ip.service_life(member("R*where(abs(t - 2.35) < 0.03, 0.5, 1) - S", {"R": 3.5}))
    count = RATE * (0.06 * gumbel().sf(1.75) + (YEARS - 0.06) * gumbel().sf(3.5))
    assert life.pf.upper == pytest.approx(-math.expm1(-count), rel=1e-3, abs=0)


def test_failure_between_rare_events_is_pointed_out():
    life = ip.service_life(member(f"{MODE} - 2.2", events={"S": 0.002}))
    assert "counted only once an event comes" in life.warnings[0]
    modes = {"storm": f"{MODE} - 2.2", "calm": "R*(1 - 0.04*t) - 2.2"}
    life = ip.service_life(member(modes, events={"S": 0.002}))
    assert lognormal().cdf(2.2 / 0.8) < life.pf.upper < lognormal().cdf(2.2 / 0.8) + 0.01
    assert not life.warnings


def test_a_python_mode_gives_the_same_life():
    mode = ip.Function(lambda R, S, t: R * (1 - 0.04 * t) - S, decreasing="S")
    assert ip.service_life(member(mode)).pf == pytest.approx(ip.service_life(member()).pf, rel=1e-4, abs=0)


def test_a_frame_under_gusts_from_either_side():
    nodes = {"A": (0, 0), "B": (0, 5), "C": (5, 5), "D": (10, 5), "E": (10, 0)}
    members = [(start, end, "R*(1 - 0.04*t)") for start, end in ("AB", "BC", "CD", "DE")]
    frame = ip.Frame(nodes, members, {"A": "fixed", "E": "fixed"}, {"B": {"x": "S"}, "C": {"y": -1.6}})
    gust = stats.norm(0.2, 0.6)

    def exceeds(moment):
        limit = np.where(4 * moment > 8, np.minimum(4 * moment, 6 * moment - 8) / 5, 0)
        return gust.sf(limit) + gust.cdf(-limit)

    life = ip.service_life(member(frame, {"R": ip.Normal(3.5, 0.15), "S": ip.Normal(0.2, 0.6)}))
    expected = 1 - over_strength(lambda r: survival(r, YEARS, exceeds), stats.norm(3.5, 0.15))
    assert life.pf.upper == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target_pf": 0.01}, "annual.*cumulative"),
        ({"events": {"S": 1, "R": 1}}, "needs the duration"),
        ({"events": {"S": 1, "R": 1}, "durations": {"S": 5, "R": 0.01}}, "Durations are in years"),
        ({"events": {"s": 1}}, "unknown variable"),
        ({"events": {"S": 0}}, "must be positive"),
        ({"years": 5000}, "at most 1,000"),
        ({"survived": 5}, "below years"),
        ({"variables": {"S": [1, 2]}}, "a recurring load has a law"),
        ({"mode": "R - t"}, "no mode uses S"),
        ({"mode": lambda R, S: R - S}, "monotone"),
        ({"mode": "R - S*S", "variables": {"S": ip.Moments(1, 0.3)}}, "one way"),
        ({"mode": "sqrt(R - 3) - S"}, "NaN"),
        ({"variables": {"R": ip.Uniform(2, 3)}, "proof_load": {"S": 4}}, "cannot have passed"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ip.IpboundsError, match=message):
        ip.service_life(member(**arguments))


def test_a_brief_dip_of_a_lasting_margin_is_seen():
    mode = "R - 2*exp(-((t - 7.3)/0.002)**2)"
    problem = ip.Problem({"R": ip.Normal(4, 1)}, {"g": mode}, life=ip.Life(20))
    assert ip.service_life(problem, whole_curve=False).pf.upper == pytest.approx(0.0227501, rel=1e-4, abs=0)
