"""An input that is trusted to be close to a model, but not to be that model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ipbounds.errors import InputError, UnsupportedError, located, reject_unknown
from ipbounds.inputs.base import Input, Kind, as_number_or_interval, ends
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.edges.edge import DEEPEST_SCORE
from ipbounds.inputs.law import Law, log_phi
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.statement import as_input
from ipbounds.inputs.truncated import truncate
from ipbounds.numerics.arrays import Array

Distance = Literal["kl", "wasserstein"]
DISTANCES: tuple[Distance, Distance] = ("kl", "wasserstein")
LEAST_RADIUS = 1e-12
"""For `wasserstein`, as a share of the model's spread."""
_STATEMENTS = tuple(key for key in Moments().settable if key != "within")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_REACH = 15.0


class Ball(NamedTuple):
    """The laws on `support` within `radius` of `law`, which is cut there for kl and clipped to it for wasserstein.

    The radius is what is left of the stated one once the model has been brought inside min and max.
    """

    distance: Distance
    law: Law
    radius: float
    support: tuple[float, float]

    @property
    def centre_and_spread(self) -> tuple[float, float]:
        low, centre, high = self.law.from_normal([-1.0, 0.0, 1.0]).tolist()
        return min(max(centre, self.support[0]), self.support[1]), (high - low) / 2


@dataclass(frozen=True, init=False, repr=False)
class Near(Input):
    """Any law within a distance of the precise distribution `model` that also fits any statements of `Moments`.

    `kl` bounds the Kullback-Leibler divergence KL(law || model), in nats. `wasserstein` bounds the mean distance
    that the model's mass must be moved, in the variable's own unit.
    """

    model: Distribution
    kl: float | None
    wasserstein: float | None
    statements: Moments

    def __init__(self, model: Any, *, kl: Any = None, wasserstein: Any = None, **statements: Any) -> None:
        reject_unknown(statements, [*DISTANCES, *_STATEMENTS])
        with located("near"):
            model = as_input(model)
            if not isinstance(model, Distribution) or model.kind != "precise" or model.constant is not None:
                raise UnsupportedError('the model must be one distribution, such as { dist = "normal", ... }')
        if kl is None and wasserstein is None:
            raise InputError("near needs a radius: kl or wasserstein")
        spread = float(np.ptp(model.from_normal([-0.5, 0.5])))
        radii = {"kl": _radius(kl, "kl", 1.0), "wasserstein": _radius(wasserstein, "wasserstein", spread)}
        vars(self).update(model=model, statements=Moments(**statements), **radii)
        vars(self).update(_balls=tuple(self._ball(key, radii[key]) for key in DISTANCES if radii[key]))

    @property
    def kind(self) -> Kind:
        return "free"

    @property
    def balls(self) -> tuple[Ball, ...]:
        return vars(self)["_balls"]

    @property
    def support(self) -> tuple[float, float]:
        """A finite divergence keeps a law where the model is; a Wasserstein distance does not."""
        low, high = self.statements.support
        return (low, high) if self.kl is None else (max(low, self.model.support[0]), min(high, self.model.support[1]))

    @property
    def constant(self) -> None:
        return None

    @property
    def parameters(self) -> Mapping[str, Any]:
        radii: dict[str, float] = {key: radius for key in DISTANCES if (radius := getattr(self, key)) is not None}
        return {"near": self.model, **radii, **self.statements.parameters}

    @property
    def settable(self) -> tuple[str, ...]:
        return ("near", *DISTANCES, *_STATEMENTS)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.model.assumptions

    def with_parameters(self, **changes: Any) -> "Near":
        reject_unknown(changes, self.settable, "parameter")
        dropped = {"std": None, "cov": None} if changes.keys() & {"std", "cov"} else {}
        return near_from_table({**self.parameters, **dropped, **changes})

    def describe(self) -> str:
        radii = " and ".join(f"{ball.distance} {getattr(self, ball.distance):g}" for ball in self.balls)
        further = self.statements.describe().removeprefix("any law")
        return f"any law within {radii} of ({self.model.describe()}){further}"

    def __repr__(self) -> str:
        return f"Near({self.describe()})"

    def _ball(self, distance: Distance, radius: Any) -> Ball:
        law, (low, high) = self.model.law(), self.support
        if distance == "wasserstein":
            needed = confining_cost(law, (low, high))
        elif (low, high) == self.model.support:
            needed = 0.0
        else:
            needed = -float(log_mass(*law.to_normal([low, high]))) if low < high else math.inf
            law = truncate(law, np.asarray(low), np.asarray(high)) if needed < radius else law
        if needed >= radius:
            raise InputError(
                f"these statements contradict each other: {distance} {radius:g}; min and max "
                f"[{self.statements.support[0]:g}, {self.statements.support[1]:g}]. The nearest law in that range "
                f"is {needed:.4g} from the model"
            )
        return Ball(distance, law, radius - needed, (low, high))


def near_from_table(table: Mapping[str, Any]) -> Near:
    """From a problem file's `{ near = { dist = ... }, kl = ... }`."""
    stated = {str(key): value for key, value in table.items() if key != "near"}
    if "dist" in stated:
        raise InputError('the dist goes inside near: near = { dist = "normal", ... }')
    reject_unknown(stated, [*DISTANCES, *_STATEMENTS])
    return Near(table["near"], **stated)


def log_mass(low: Array, high: Array) -> Array:
    """The logarithm of the probability between two normal scores, accurate in both tails."""
    inner, outer = log_ndtr(np.where(low > 0, -low, high)), log_ndtr(np.where(low > 0, -high, low))
    with np.errstate(all="ignore"):
        return np.where(outer < inner, inner + np.log(-np.expm1(outer - inner)), -np.inf)


def confining_cost(law: Law, support: tuple[float, float]) -> float:
    """The Wasserstein distance from `law` to the nearest law on `support`."""
    cost = 0.0
    for outwards, end in zip((-1, 1), support, strict=True):
        first = max(outwards * float(law.to_normal(end)), -_REACH) if math.isfinite(end) else math.inf
        if first < DEEPEST_SCORE:
            half = (min(math.hypot(max(first, 0), _REACH), DEEPEST_SCORE) - first) / 2
            u = first + half * (1 + _NODES)
            beyond = np.maximum(outwards * (law.from_normal(outwards * u) - end), 0)
            cost += half * float((beyond * np.exp(log_phi(u))) @ _WEIGHTS)
    return cost


def _radius(value: object, key: str, unit: float) -> float | None:
    if value is None:
        return None
    # A radius that is itself uncertain allows every law that its larger value allows.
    radius = ends(as_number_or_interval(value, key))[1]
    if not LEAST_RADIUS * unit <= radius < math.inf:
        raise InputError(
            f"{key} must be finite and at least {LEAST_RADIUS * unit:.2g}, not {radius:g}; "
            "for the model itself write its dist without near"
        )
    return radius
