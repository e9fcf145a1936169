"""Properties of the bounds on one free input, on random statements drawn round a hidden law."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.model.cases import Mixture

SEEDS = range(24)
# Each mode with its fragility in closed form, given R normal with mean r and std s.
MODES = [
    ("R - Q", lambda q, r, s: ndtr((q - r) / s)),
    ("R + Q", lambda q, r, s: ndtr((-q - r) / s)),
    ("R - Q**2/3", lambda q, r, s: ndtr((q**2 / 3 - r) / s)),
    ("R - abs(Q - 0.4) - where(Q < 1, 0, 0.5)", lambda q, r, s: ndtr((np.abs(q - 0.4) + (q >= 1) / 2 - r) / s)),
    ("R - 3/(1 + 4*(Q - 1)**2)", lambda q, r, s: ndtr((3 / (1 + 4 * (q - 1) ** 2) - r) / s)),
]


def summary(law):
    std = law.std
    shape = {"skewness": law.central_moment(3) / std**3, "kurtosis": law.central_moment(4) / std**4} if std else {}
    return {"mean": law.mean, "std": std, **shape}


def hidden_law(rng, unimodal, symmetric):
    points, masses = rng.normal(0, 1.3, 7), rng.dirichlet(np.ones(7))
    if symmetric:
        points, masses = np.append(points, -points), np.append(masses, masses) / 2
    centre = rng.uniform(-0.5, 0.5)
    return Mixture(points + centre, masses, np.full(len(points), centre) if unimodal else None), centre


def statements(rng, rich):
    """Some true statements about a random law, and that law."""
    unimodal, symmetric = rich & (rng.random(2) < (0.35, 0.2))
    law, centre = hidden_law(rng, unimodal, symmetric)
    facts, loose = summary(law), ("mean", "std")[rng.integers(2)] if rng.random() < 0.4 else None
    keys = ["mean", "std"] + [key for key in ("skewness", "kurtosis") if rich and not loose and rng.random() < 0.4]
    known = {key: [facts[key] - 0.05, facts[key] + 0.1] if key in (loose, "kurtosis") else facts[key] for key in keys}
    if symmetric:
        known.pop("skewness", None)
        known["symmetric"] = True
    if unimodal:
        known["mode"] = centre
    for key, end in (("min", law.points.min() - rng.random()), ("max", law.points.max() + rng.random())):
        if rng.random() < 0.6:
            known[key] = min(end, centre) if key == "min" else max(end, centre)
    if rich and rng.random() < 0.4:
        x = rng.normal()
        known["cdf"] = [[x, np.clip(law.cdf(x) + np.array([-0.02, 0.03]), 0, 1).tolist()]]
    return known, law


class Drawn:
    def __init__(self, seed, rich=True):
        rng = np.random.default_rng(seed)
        self.known, self.law = statements(rng, rich)
        self.mode, self._fragility = MODES[rng.integers(len(MODES))]
        self.r, self.s = rng.uniform(1, 7), rng.uniform(0.3, 1)

    def fragility(self, q):
        return self._fragility(q, self.r, self.s)

    def solve(self, known=None):
        knowledge = ip.Moments(**(self.known if known is None else known))
        return ip.solve(ip.Problem({"R": ip.Normal(self.r, self.s), "Q": knowledge}, {"g": self.mode}))

    def pf(self, law):
        starts = law.points if law.starts is None else law.starts
        return law.masses @ [self._mean_between(*sorted(piece)) for piece in zip(starts, law.points, strict=True)]

    def _mean_between(self, a, b):
        if b - a < 1e-9:
            return self.fragility(a)
        cuts = np.unique(np.clip([a, 0.4, 1, *np.linspace(-20, 20, 11), b], a, b))
        return sum(quad(self.fragility, *piece, epsabs=0)[0] for piece in pairwise(cuts)) / (b - a)


def assert_fits(law, known):
    assert law.masses.min() >= 0
    assert law.masses.sum() == pytest.approx(1, rel=1e-12)
    facts = summary(law)
    for key in known.keys() & facts.keys():
        assert np.min(known[key]) - 1e-6 <= facts[key] <= np.max(known[key]) + 1e-6, key
    assert known.get("min", -np.inf) <= law.points.min() <= law.points.max() <= known.get("max", np.inf)
    for x, (low, high) in known.get("cdf", ()):
        assert low - 1e-8 <= law.cdf(x) <= high + 1e-8
    if "mode" in known:
        assert law.starts == pytest.approx(known["mode"], abs=1e-9)
    if "symmetric" in known:
        offsets = np.linspace(0.013, 3, 20)
        assert law.cdf(law.mean - offsets) == pytest.approx(1 - law.cdf(law.mean + offsets), abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_attaining_laws_fit_and_give_attained_and_the_hidden_law_lies_inside(seed):
    drawn = Drawn(seed)
    result = drawn.solve()
    assert result.claim == "sharp"
    assert result.pf.lower <= drawn.pf(drawn.law) <= result.pf.upper
    for case, attained in zip((result.best_case, result.worst_case), result.attained, strict=True):
        assert_fits(case["Q"], drawn.known)
        assert drawn.pf(case["Q"]) == pytest.approx(attained, rel=1e-5, abs=1e-26)


def dense_laws(known, costs_of):
    """Admissible laws on a fixed grid that minimise each of some costs, by another route than the product's."""
    mean, std = np.mean(known["mean"]), np.mean(known["std"])
    q = np.linspace(known.get("min", mean - 12 * std), known.get("max", mean + 12 * std), 800)
    z = (q - mean) / std
    for costs in costs_of(q):
        found = linprog(costs / np.abs(costs).max(), A_eq=[z**0, z, z**2], b_eq=[1, 0, 1])
        if found.success:
            yield Mixture(q[found.x > 0], found.x[found.x > 0])


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_random_and_extreme_laws_on_a_grid_lie_inside(seed):
    drawn, rng = Drawn(seed, rich=False), np.random.default_rng(seed)
    result = drawn.solve()
    laws = list(dense_laws(drawn.known, lambda q: [drawn.fragility(q), -drawn.fragility(q), *rng.random((3, len(q)))]))
    assert laws
    for law in laws:
        assert result.pf.lower * (1 - 1e-7) <= drawn.pf(law) <= result.pf.upper * (1 + 1e-7)
    assert tuple(result.attained) == pytest.approx(result.pf, rel=2e-6, abs=1e-26)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_the_certificate_holds_on_unseen_points_and_its_mean_is_the_bound(seed):
    drawn, rng = Drawn(seed, rich=False), np.random.default_rng(seed)
    known = {**drawn.known, "mean": drawn.law.mean, "std": drawn.law.std}
    result = drawn.solve(known)
    q = np.clip(rng.standard_cauchy(50_000), known.get("min"), known.get("max", np.inf))
    lower, upper, fragility = result.certificate.lower, result.certificate.upper, drawn.fragility(q)
    assert result.certificate.check == "verified"
    assert np.all(lower(q) <= fragility * (1 + 1e-9) + 1e-26)
    assert np.all(upper(q) >= fragility * (1 - 1e-9))
    means = [drawn.law.masses @ dual(drawn.law.points) for dual in (lower, upper)]
    assert means == pytest.approx(result.pf, rel=1e-6, abs=1e-26)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_more_knowledge_never_widens_the_bounds(seed):
    drawn = Drawn(seed)
    known, narrower = dict(drawn.known), drawn.solve()
    for key in ("kurtosis", "skewness", "cdf", "mode", "symmetric", "max", "std", "min"):
        if known.pop(key, None) is not None:
            wider = drawn.solve(known)
            assert wider.pf.lower <= narrower.attained.lower * (1 + 1e-6) + 1e-26, key
            assert wider.pf.upper >= narrower.attained.upper * (1 - 1e-6), key
            narrower = wider


@pytest.mark.parametrize("seed", SEEDS[:8])
@pytest.mark.parametrize(("factor", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e5)])
def test_a_change_of_units_changes_nothing(seed, factor, origin):
    drawn = Drawn(seed)
    known = dict(drawn.known)
    for key in known.keys() & {"mean", "min", "max", "mode", "std"}:
        known[key] = (np.array(known[key]) * factor + origin * (key != "std")).tolist()
    if "cdf" in known:
        known["cdf"] = [[x * factor + origin, p] for x, p in known["cdf"]]
    variables = {"R": ip.Normal(drawn.r * factor, drawn.s * factor), "X": ip.Moments(**known)}
    mode = drawn.mode.replace("R", f"R/{factor}")
    result = ip.solve(ip.Problem(variables, {"g": mode}, define={"Q": f"(X - {origin})/{factor}"}))
    assert tuple(result.pf) == pytest.approx(drawn.solve().pf, rel=1e-5, abs=1e-26)


@pytest.mark.parametrize("resistance", [6, 9, 12, 13.5])
def test_rare_ends_are_right_to_a_millionth(resistance):
    """The fragility's third derivative is positive, so each end is the two-point law with a point at min or max."""
    problem = ip.Problem({"R": ip.Normal(resistance + 1, 1), "Q": ip.Moments(3, 0.5, min=1, max=5)}, {"g": "R - Q"})
    laws = [(1, 3.125), (5, 2.875)]
    exact = [(ndtr(end - resistance - 1) + 16 * ndtr(other - resistance - 1)) / 17 for end, other in laws]
    result = ip.solve(problem)
    assert tuple(result.pf) == pytest.approx(exact, rel=1e-6, abs=1e-26)
    assert result.pf.lower <= exact[0] and exact[1] <= result.pf.upper


def test_stopping_at_once_still_encloses(problems):
    problem = ip.load(problems / "portal_frame.toml").with_values({"W.unimodal": True})
    early, full = ip.solve(problem, time_limit=0), ip.solve(problem)
    assert early.pf.lower <= full.attained.lower and full.attained.upper <= early.pf.upper
    assert (early.claim, full.claim) == ("outer", "sharp")


def test_a_jump_at_a_mode_of_zero_keeps_its_level():
    problem = ip.Problem(
        {"R": ip.Normal(0, 1), "Q": ip.Moments(min=-1, max=1, mode=0)}, {"g": "R + where(Q < 0, 2, 1)"}
    )
    assert tuple(ip.solve(problem).pf) == pytest.approx(ndtr([-2, -1]), rel=1e-5)


@pytest.mark.parametrize(
    ("known", "named", "innocent"),
    [
        ({"mean": 0, "std": 1, "min": -9, "cdf": [[3, [0, 0.5]]]}, ["mean 0", "std 1", "cdf at 3"], "min"),
        ({"mean": 0, "std": 1, "kurtosis": 1.2, "unimodal": True, "max": 50}, ["kurtosis 1.2", "unimodal"], "max"),
        ({"min": 0, "max": 1, "density": 0.5, "mean": [0, 1]}, ["min 0", "max 1", "density"], "mean"),
    ],
)
def test_a_contradiction_names_its_statements_alone(known, named, innocent):
    with pytest.raises(ip.InputError, match="variable Q: these statements contradict") as error:
        ip.solve(ip.Problem({"Q": ip.Moments(**known)}, {"g": "0.7 - Q"}))
    assert all(statement in str(error.value) for statement in named)
    assert innocent not in str(error.value)


def test_skewness_alone_on_the_whole_line_adds_nothing_to_cantelli():
    known = {"mean": 0, "std": 1, "skewness": -2}
    result = ip.solve(ip.Problem({"Q": ip.Moments(**known)}, {"g": "3 - Q"}))
    assert tuple(result.pf) == pytest.approx([0, 0.1], rel=1e-6, abs=1e-26)
    assert_fits(result.worst_case["Q"], known)


def test_a_bounded_density_caps_the_tail():
    """With density at most 2 on [0, 1], at most 0.2 lies above 0.9; with at least 0.5, at least 0.05."""
    result = ip.solve(ip.Problem({"Q": ip.Moments(min=0, max=1, density=[0.5, 2])}, {"g": "0.9 - Q"}))
    assert tuple(result.pf) == pytest.approx([0.05, 0.2], rel=1e-4)


def test_the_mean_of_a_formula_gives_chernoffs_bound():
    problem = ip.Problem({"Q": ip.Moments(min=-60, max=20)}, {"g": "5 - Q"}, expectations=[("exp(Q)", 2)])
    assert tuple(ip.solve(problem).pf) == pytest.approx([0, 2 * np.exp(-5)], rel=1e-5, abs=1e-26)


def test_the_worth_of_a_statement_is_the_slope_of_the_bound(problems):
    problem = ip.load(problems / "portal_frame.toml")
    worth = ip.solve(problem).details["worth"]["W"]["upper"]
    for key, value in (("mean", 1.9), ("std", 0.45)):
        below, above = (ip.solve(problem.with_values({f"W.{key}": value + step})).pf.upper for step in (-2e-3, 2e-3))
        assert worth[key] == pytest.approx((above - below) / 4e-3, rel=5e-3)
