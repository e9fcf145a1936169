"""Move the atoms of all inputs at once. On a step, atoms that fail together by a hair cannot move one at a time."""

from functools import cached_property

import numpy as np

from ipbounds.imprecise.several.laws import Laws
from ipbounds.imprecise.several.statements import Statements, stacked, unit_of
from ipbounds.imprecise.several.surfaces import along
from ipbounds.imprecise.several.task import Task
from ipbounds.model.cases import Mixture
from ipbounds.numerics.arrays import Array

_MOST_COMBINATIONS = 750
_CLEARANCE = 1e-9
_STEP = 1e-7


class _Atoms:
    """Laws as a vector: for each input that may move, the standard places of its atoms and then their masses."""

    def __init__(self, task: Task, laws: dict[str, Mixture], statements: dict[str, Statements]) -> None:
        self._task, self._laws, self._statements = task, laws, statements
        parts = [(statements[key].scale.standard(law.points), law.masses) for key, law in laws.items()]
        self.units = np.concatenate([unit for z, p in parts for unit in (1 + np.abs(z), np.sqrt(p))])
        self.start = np.concatenate([values for part in parts for values in part]) / self.units
        self._splits = np.cumsum([len(values) for part in parts for values in part])[:-1]
        margins = self._margins(self._unpacked(self.start[None])[0])[0]
        self._fails = margins <= 0
        self._counts = self._fails == (task.gain.sign > 0)
        self._margin_unit = float(np.median(np.abs(margins))) or 1.0
        self._size = float(self._unpacked(self.start[None])[1][0][self._fails].sum()) or 1.0

    @cached_property
    def limits(self) -> Array:
        rows = []
        for key, law in self._laws.items():
            support = self._statements[key].scale.standard(np.array(self._task.knowledge[key].support))
            rows += [support] * len(law.points) + [np.array([0.0, 1.0])] * len(law.points)
        return np.array(rows) / self.units[:, None]

    def laws_at(self, vector: Array) -> Laws:
        parts = np.split(vector * self.units, self._splits)
        return {
            (key,): Mixture(
                np.clip(self._statements[key].scale.original(z), *self._task.knowledge[key].support), p.clip(0)
            )
            for key, z, p in zip(self._laws, parts[::2], parts[1::2], strict=True)
        }

    def _unpacked(self, vectors: Array) -> tuple[dict[str, Array], Array]:
        """The values on the grid of atoms and its masses, with a first axis for the vectors."""
        parts, d = np.split(vectors * self.units, self._splits, axis=1), len(self._laws)
        values, weights = {}, np.ones(1)
        for k, key in enumerate(self._laws):
            shape = (len(vectors), *along(parts[2 * k][0], k, d).shape)
            values[key] = self._statements[key].scale.original(parts[2 * k]).reshape(shape)
            weights = weights * parts[2 * k + 1].reshape(shape)
        return values, weights

    def _margins(self, values: dict[str, Array]) -> Array:
        margins = self._task.gain.margin(values)
        return np.broadcast_to(margins, np.broadcast_shapes(*(value.shape for value in values.values())))

    def functions(self, vectors: Array) -> tuple[Array, Array, Array]:
        """The loss, what must be zero and what must not be negative, while the same combinations fail."""
        task, (values, weights) = self._task, self._unpacked(vectors)
        parts, count = np.split(vectors * self.units, self._splits, axis=1), len(vectors)
        equal, positive = (
            [],
            [-task.gain.sign * self._margins(values)[:, self._counts] / self._margin_unit - _CLEARANCE],
        )
        for statements, z, p in zip(self._statements.values(), parts[::2], parts[1::2], strict=True):
            rows, is_equal = stacked(
                statements.moment_rows(z.ravel() ** np.arange(statements.top_degree + 1)[:, None]), z.size
            )
            means = (rows.reshape(len(rows), *z.shape) * p).sum(axis=2).T
            equal += [p.sum(axis=1, keepdims=True) - 1, means[:, is_equal]]
            positive.append(means[:, ~is_equal])
        for known in task.means:
            mean = (known.formula(values) * weights).reshape(count, -1).sum(axis=1, keepdims=True)
            slacks = [
                (s * (mean - end)) / unit_of(known) for s, end in ((1, known.low), (-1, known.high)) if np.isfinite(end)
            ]
            equal, positive = ([*equal, slacks[0]], positive) if known.low == known.high else (equal, positive + slacks)
        return (
            -task.gain.sign * weights[:, self._fails].sum(axis=1, keepdims=True) / self._size,
            np.hstack(equal),
            np.hstack(positive),
        )


def polished(task: Task, laws: Laws, statements: dict[str, Statements | None]) -> Laws | None:
    """Nearly admissible laws with a higher gain, as a start for the search; None where this does not apply."""
    atoms = {keys[0]: law for keys, law in laws.items() if isinstance(law, Mixture) and law.starts is None}
    rows = {key: found for key in atoms if (found := statements[key]) and not found.cdf}
    is_small = np.prod([len(law.points) for law in atoms.values()]) <= _MOST_COMBINATIONS
    if not (task.gain.fragility.is_step and task.gain.formulas and len(rows) == len(task.knowledge) and is_small):
        return None
    from scipy.optimize import Bounds, minimize

    model = _Atoms(task, atoms, rows)
    last: dict[bytes, list[tuple[Array, Array]]] = {}

    def evaluate(vector: Array, which: int, is_slope: bool) -> Array:
        if vector.tobytes() not in last:
            last.clear()
            steps = np.where(vector + _STEP > model.limits[:, 1], -_STEP, _STEP)
            found = model.functions(vector + np.vstack([np.zeros(len(vector)), np.diag(steps)]))
            last[vector.tobytes()] = [
                (f[0], np.ascontiguousarray((f[1:] - f[0]).T / steps)) for f in map(np.nan_to_num, found)
            ]
        return last[vector.tobytes()][which][is_slope]

    constraints = [
        {"type": kind, "fun": lambda v, k=k: evaluate(v, k, False), "jac": lambda v, k=k: evaluate(v, k, True)}
        for k, kind in ((1, "eq"), (2, "ineq"))
    ]
    with np.errstate(all="ignore"):
        found = minimize(
            lambda v: (evaluate(v, 0, False)[0], evaluate(v, 0, True)[0]),
            model.start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(*model.limits.T),
            constraints=constraints,
            options={"maxiter": 40, "ftol": task.tolerance * 1e-4},
        )
    return model.laws_at(found.x) if np.isfinite(found.x).all() else None
