"""Mixtures of admissible laws, and when they are admissible too."""

from collections.abc import Iterable, Sequence

import numpy as np

from ipbounds.inputs.base import Input
from ipbounds.inputs.constrained import Constrained
from ipbounds.inputs.moments import Moments
from ipbounds.inputs.near import Near
from ipbounds.model.cases import Mixture


def is_convex(knowledge: Input) -> bool:
    """Whether every mixture of a free input's laws is one of them. Central moments and shapes need a fixed centre."""
    if isinstance(knowledge, Constrained):
        return is_convex(knowledge.knowledge)
    stated = knowledge.statements if isinstance(knowledge, Near) else knowledge
    if not isinstance(stated, Moments):
        return True
    spread = stated.std if stated.cov is None else stated.cov
    centre = stated.mean if stated.symmetric else stated.mode
    return (
        (isinstance(stated.mean, float) or (spread is None and not stated.symmetric))
        and (isinstance(spread, float) or (stated.skewness is None and stated.kurtosis is None))
        and (isinstance(centre, float) or not stated.is_unimodal)
    )


def mixed(laws: Sequence[Mixture], shares: Iterable[float]) -> Mixture:
    used = [(share, law) for share, law in zip(shares, laws, strict=False) if share > 0]
    pieces = np.hstack([[law.points if law.starts is None else law.starts, law.points] for _, law in used])
    (starts, stops), which = np.unique(pieces, axis=1, return_inverse=True)
    masses = np.bincount(which.ravel(), np.concatenate([share * law.masses for share, law in used]))
    return Mixture(stops, masses / masses.sum(), None if np.array_equal(starts, stops) else starts)
