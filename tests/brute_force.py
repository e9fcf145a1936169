"""Random problems of several imprecise inputs, and bad laws for them found without the package's solvers."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import linprog
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.model.cases import JointMixture, Mixture

SCORES = np.linspace(-8, 8, 121)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


@dataclass
class OnGrid:
    """Any masses on `points` for which each row (function, low, high) has its mean in [low, high]."""

    statement: object
    points: np.ndarray
    rows: list
    is_discrete = True

    def constraints(self, points):
        table = [(sign * f(points), sign * end) for f, low, high in self.rows for sign, end in ((-1, low), (1, high))]
        return np.array([row for row, _ in table]).reshape(-1, len(points)), np.array([end for _, end in table])

    def best(self, gain):
        (matrix, ends), gains = self.constraints(self.points), gain(self.points)
        masses = solve_lp(gains, matrix, ends)
        return self.points[masses > 0], masses[masses > 0]


@dataclass
class Choices:
    """Each of the `masses` picks one value from its row of `options`."""

    statement: object
    options: np.ndarray
    masses: np.ndarray
    is_discrete: bool = True

    def best(self, gain):
        chosen = gain(self.options.ravel()).reshape(self.options.shape).argmax(axis=1)
        return self.options[np.arange(len(chosen)), chosen], self.masses


@dataclass
class Listed:
    """One of the `laws`, each a quadrature rule."""

    statement: object
    laws: list
    is_discrete = False

    def best(self, gain):
        return max(self.laws, key=lambda law: gain(law[0]) @ law[1])


def solve_lp(gains, matrix, ends):
    heft = np.abs(matrix).max(axis=0, initial=1)
    costs = -gains / heft / (np.abs(gains / heft).max() or 1)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(costs, matrix / heft, ends, [1 / heft], [1], options=options)
    return found.x.clip(0) / heft


def moment_input(kind, m, s, rng):
    low, high = m - s * rng.uniform(1.5, 4), m + s * rng.uniform(1.5, 5)
    statement = {"mean": m, "std": s, "min": low, "max": high}
    z = np.linspace((low - m) / s, (high - m) / s, 61)
    rows = [(lambda x: (x - m) / s, 0, 0), (lambda x: ((x - m) / s) ** 2, 1, 1)]
    if kind in ("unbounded", "half_line"):
        statement = {"mean": m, "std": s} | ({"min": low} if kind == "half_line" else {})
        z = np.sinh(np.linspace(np.arcsinh(z[0]) if kind == "half_line" else -5, 5, 121))
    elif kind == "mean_only":
        del statement["std"], rows[1]
    elif kind == "range":
        statement, rows = {"min": low, "max": high}, []
    elif kind == "mean_interval":
        statement["mean"] = [m, m + 0.4 * s] if rng.random() < 0.5 else [m - 0.4 * s, m]
    elif kind == "std_interval":
        statement["std"], rows[1] = [0.6 * s, s], (rows[1][0], 0.36, 1)
    elif kind == "skewed":
        statement |= {"skewness": [0.0, 0.5], "kurtosis": 2.0}
        rows += [(lambda x: ((x - m) / s) ** 3, 0, 0.5), (lambda x: ((x - m) / s) ** 4, 2, 2)]
    elif kind == "cdf":
        at = m + s * z[35]
        statement = {"min": low, "max": high, "cdf": [[at, [0.8, 0.95]]]}
        rows = [(lambda x: 1.0 * (x <= at), 0.8, 0.95)]
    return OnGrid(statement, m + s * z.clip(-100, 100), rows)


def other_input(kind, m, s, rng):
    means = np.linspace(m - s / 2, m + s / 2, 5)
    if kind == "interval":
        return Choices([m - s, m + s], np.linspace(m - s, m + s, 41)[None], np.ones(1))
    if kind == "focal":
        lows, masses = m + s * rng.uniform(-2, 1, 3), rng.dirichlet([2, 2, 2])
        highs = lows + s * rng.uniform(0.1, 2, 3)
        return Choices(
            {"focal": np.column_stack([lows, highs, masses]).tolist()}, np.linspace(lows, highs, 15).T, masses
        )
    if kind == "band":  # A band holds the law of its own data, with the inner ones shifted by a rank.
        data = np.sort(rng.normal(m, s, 30))
        statement = ip.from_data(data, use="band", min=data[0] - s, max=data[-1] + s)
        ranks = (np.arange(30)[:, None] + [-1, 0, 1]).clip(0, 29)
        ranks[0], ranks[-1] = 0, 29
        return Listed(statement, [(data[column], np.full(30, 1 / 30)) for column in ranks.T])
    if kind == "unimodal":
        shares = (np.arange(120) + 0.5) / 120
        uniform = m + s * 3**0.5 * (2 * shares - 1), np.full(120, 1 / 120)
        return Listed({"mean": m, "std": s, "mode": m}, [uniform, (m + s * SCORES, WEIGHTS)])
    if kind == "symmetric":
        laws = [(m + s * np.array([-k, 0, k]), np.array([0.5, k**2 - 1, 0.5]) / k**2) for k in np.geomspace(1, 20, 30)]
        return Listed({"mean": m, "std": s, "symmetric": True}, laws)
    if kind == "precise":
        return Listed({"dist": "normal", "mean": m, "std": s}, [(m + s * SCORES, WEIGHTS)])
    statement = {"dist": "normal", "mean": [means[0], means[-1]], "std": [0.8 * s, s]}
    members = [mean + std * SCORES for mean in means for std in (0.8 * s, s)]
    if kind == "family":
        return Listed(statement, [(member, WEIGHTS) for member in members])
    return Choices(statement | {"free": True}, np.array(members).T, WEIGHTS, False)


MOMENT_KINDS = [
    "bounded",
    "unbounded",
    "half_line",
    "mean_only",
    "range",
    "mean_interval",
    "std_interval",
    "skewed",
    "cdf",
]
OTHER_KINDS = ["interval", "focal", "band", "unimodal", "symmetric", "precise", "family", "pbox"]
LOADS = {
    2: ["A + B", "A - B", "A*B", "A*A + B", "(A - 2)*(B - 2)", "abs(A - B)", "sin(3*A) + B/2", "max(A, B)",
        "B*exp(-((A - 2.1)/0.05)**2)", "A/(1 + B*B)", "where(A > 2.2, B, B/2)"],
    3: ["A + B + C", "A*B - C", "A*B*C", "(A - B)**2 + C", "max(A + B, 2*C)", "A*cos(B) + C"],
    4: ["A + B - C + D", "A*B + C*D", "(A + B)*C - D"],
}  # fmt: skip
_FUNCTIONS = {"abs": np.abs, "sin": np.sin, "cos": np.cos, "exp": np.exp, "max": np.maximum, "where": np.where}


def evaluate(formula, values):
    return eval(formula, _FUNCTIONS, dict(values))


@dataclass
class Example:
    """Modes `R - load`, where the resistance R is a constant, normal, lognormal or Gumbel."""

    inputs: dict
    loads: list
    system: str
    law: str
    mean: float
    std: float
    groups: tuple = ()

    def problem(self):
        resistance = self.mean if self.law == "constant" else {"dist": self.law, "mean": self.mean, "std": self.std}
        return ip.Problem(
            {"R": resistance, **{name: each.statement for name, each in self.inputs.items()}},
            {f"g{k}": f"R - ({load})" for k, load in enumerate(self.loads)},
            system=self.system,
            unknown_dependence=self.groups,
        )

    def fragility(self, values):
        combine = np.maximum if self.system == "series" else np.minimum
        with np.errstate(all="ignore"):
            load = reduce(combine, (evaluate(each, values) for each in self.loads))
            if self.law == "constant":
                return 1.0 * (load >= self.mean)
            if self.law == "normal":
                return ndtr((load - self.mean) / self.std)
            if self.law == "gumbel":
                return np.exp(-np.exp(-(load - self.mean) / self.std * np.pi / 6**0.5 - np.euler_gamma))
            variance = np.log1p((self.std / self.mean) ** 2)
            return ndtr((np.log(np.maximum(load, 0) / self.mean) + variance / 2) / variance**0.5)

    def pf(self, laws):
        """Of independent laws, each (points, masses) by its name; a tuple of names has a column of points for each."""
        values, weights = {}, np.ones(())
        for axis, (names, (points, masses)) in enumerate(laws.items()):
            shape = [-1 if k == axis else 1 for k in range(len(laws))]
            columns = np.reshape(points, (len(masses), -1)).T
            values |= {name: column.reshape(shape) for name, column in zip(names, columns, strict=True)}
            weights = weights * masses.reshape(shape)
        return float((self.fragility(values) * weights).sum())

    def given(self, name, points, laws):
        """The mean fragility at `points` of one input."""
        others = [law for other, law in laws.items() if other != name]
        nodes = np.meshgrid(*(law[0] for law in others), indexing="ij")
        weights = reduce(np.multiply.outer, (law[1] for law in others)).ravel()
        values = dict(zip([other for other in laws if other != name], (n.ravel() for n in nodes), strict=True))
        return np.broadcast_to(self.fragility(values | {name: points[:, None]}), (len(points), len(weights))) @ weights

    def random_laws(self, rng):
        return {name: each.best(lambda points: rng.random(len(points))) for name, each in self.inputs.items()}

    def reached(self, rng, starts=2):
        """The least and greatest Pf met while each input in turn takes its best law, from random laws."""
        found = []
        for sign in [-1, 1] * starts:
            laws = self.random_laws(rng)
            found.append(self.pf(laws))
            for name in [*map(str, rng.permutation(list(laws)))] * 2:
                laws[name] = self.inputs[name].best(lambda x, n=name, s=sign, given=laws: s * self.given(n, x, given))
            found.append(self.pf(laws))
            found += [self._coupled(sign, laws)] if self.groups else []
        return min(found), max(found)

    def _coupled(self, sign, laws):
        """Pf once A and B take their best joint law on a grid, or else move in step or against each other."""
        first, second = self.inputs["A"], self.inputs["B"]
        rest = {name: law for name, law in laws.items() if name not in "AB"}
        if isinstance(first, OnGrid) and isinstance(second, OnGrid) and not rest:
            a, b = (grid.ravel() for grid in np.meshgrid(first.points[::2], second.points[::2]))
            rows, ends = zip(first.constraints(a), second.constraints(b), strict=True)
            gains = self.fragility({"A": a, "B": b})
            return float(gains @ solve_lp(sign * gains, np.vstack(rows), np.concatenate(ends)))
        joints = (in_step(laws["A"], laws["B"], way) for way in (1, -1))
        return sign * max(sign * self.pf({("A", "B"): joint, **rest}) for joint in joints)

    @property
    def error(self):
        """The relative error of `reached`: quadrature over a step is rough."""
        if all(each.is_discrete for each in self.inputs.values()):
            return 1e-5
        return 0.3 if self.law == "constant" else 0.05


def in_step(first, second, way):
    orders = np.argsort(first[0]), np.argsort(way * second[0])
    sums = [np.cumsum(law[1][order]) for law, order in zip((first, second), orders, strict=True)]
    levels = np.unique(np.concatenate([[0], *sums]))
    middles = (levels[1:] + levels[:-1]) / 2
    places = [order[np.searchsorted(s, middles).clip(0, len(s) - 1)] for s, order in zip(sums, orders, strict=True)]
    return np.column_stack([first[0][places[0]], second[0][places[1]]]), np.diff(levels)


def random_example(seed, count=2, kinds=(*MOMENT_KINDS, *OTHER_KINDS), laws=("constant", "normal"), dependent=False):
    rng, inputs = np.random.default_rng(seed), {}
    for name in "ABCD"[:count]:
        is_crowded = sum(not each.is_discrete for each in inputs.values()) >= 2
        kind = rng.choice(
            [k for k in kinds if k in MOMENT_KINDS] if is_crowded or (name == "A" and rng.random() < 0.5) else kinds
        )
        build = moment_input if kind in MOMENT_KINDS else other_input
        inputs[name] = build(kind, round(rng.uniform(1.7, 2.3), 3), round(rng.uniform(0.1, 0.3), 3), rng)
    loads = [str(load) for load in rng.choice(LOADS[count], 1 + (rng.random() < 0.2), replace=False)]
    system, law = str(rng.choice(["series", "parallel"])), str(rng.choice(laws))
    values = {name: rng.normal(2, 0.25, 500) for name in inputs}
    typical = reduce(np.maximum if system == "series" else np.minimum, (evaluate(load, values) for load in loads))
    std = float(typical.std() * rng.choice([0.05, 0.5, 1.5]))
    mean = float(typical.mean() + rng.uniform(0.5, 2.5) * typical.std() + (law != "constant") * rng.uniform(0, 6) * std)
    law = "normal" if law == "lognormal" and mean <= 0 else law
    return Example(inputs, loads, system, law, mean, std, (("A", "B"),) * dependent)


def nodes_of(example, case):
    """A result's best or worst case as `Example.pf` takes it; None if a joint law in it is not all atoms."""
    laws, named = {}, {name for names in case for name in names.split(", ")}
    precise = {name: example.problem().variables[name] for name in example.inputs if name not in named}
    for names, law in {**precise, **case}.items():
        if isinstance(law, float):
            laws[names] = np.array([law]), np.ones(1)
        elif isinstance(law, ip.Normal):
            u = np.linspace(-8, 8, 1601)
            laws[names] = law.mean + law.std * u, np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
        elif isinstance(law, Mixture) and law.starts is not None:
            shares = (np.arange(count := max(600 // len(law.masses), 1)) + 0.5) / count
            points = law.starts[:, None] + (law.points - law.starts)[:, None] * shares
            laws[names] = points.ravel(), np.repeat(law.masses / count, count)
        elif type(law) in (Mixture, JointMixture):
            laws[tuple(names.split(", "))] = law.points, law.masses
        else:
            return None
    return laws


def broken_statements(example, laws):
    """The inputs whose `laws` miss their range, or one of their rows."""
    broken = []
    for names, (points, masses) in laws.items():
        for name, column in zip(names, np.reshape(points, (len(masses), -1)).T, strict=True):
            known = example.inputs[name]
            low, high = example.problem().variables[name].support
            fits = abs(masses.sum() - 1) < 1e-7 and low <= column.min() and column.max() <= high and masses.min() >= 0
            if isinstance(known, OnGrid) and np.ndim(known.statement.get("mean")):
                mean, (first, last) = masses @ column, known.statement["mean"]
                std = np.sqrt(masses @ (column - mean) ** 2)
                fits &= first - 1e-6 <= mean <= last + 1e-6 and abs(std / known.statement["std"] - 1) < 1e-5
            elif isinstance(known, OnGrid):
                fits &= all(least - 1e-5 <= masses @ f(column) <= most + 1e-5 for f, least, most in known.rows)
            broken += [] if fits else [name]
    return broken
