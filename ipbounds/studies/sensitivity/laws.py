"""The laws at the ends of a bound, as few enough atoms to be put back into a problem."""

import numpy as np
from scipy.special import ndtr

from ipbounds.inputs.edges.edge import cumulative_scores
from ipbounds.inputs.focal import Focal
from ipbounds.model.cases import Case, JointMixture, Mixture

_MOST_ATOMS = 100
_SCORE_STEP = 0.125
_DEEPEST_SCORE = 9.0
_CUTS = np.concatenate([[0.0], ndtr(np.linspace(-4, 4, 49)), [1.0]])
"""Where a uniform piece is cut: finely near its ends, which may be all of it that fails."""


def law_in(case: Case | None, name: str) -> Mixture | None:
    """The law that a case gives a free input, as atoms."""
    for law in (entry for key, entry in (case or {}).items() if name in key.split(", ")):
        if isinstance(law, JointMixture):
            return atoms(Mixture(law.points[:, law.names.index(name)], law.masses))
        if isinstance(law, Mixture):
            return atoms(law)
    return None


def atoms(law: Mixture) -> Mixture:
    """`law` itself if it is a few points; else slices of it, of equal width in normal score, each at its mean."""
    points, masses = law.points, law.masses
    if law.starts is not None:
        points = (law.starts[:, None] + np.outer(points - law.starts, (_CUTS[1:] + _CUTS[:-1]) / 2)).ravel()
        masses = np.outer(masses, np.diff(_CUTS)).ravel()
    points, which = np.unique(points[masses > 0], return_inverse=True)
    masses = np.bincount(which, masses[masses > 0]) / masses.sum()
    if len(points) <= _MOST_ATOMS:
        return Mixture(points, masses)
    tops = np.clip(cumulative_scores(masses), -_DEEPEST_SCORE, _DEEPEST_SCORE)
    tall = np.diff(tops, prepend=-_DEEPEST_SCORE) > _SCORE_STEP  # Such an atom keeps its place.
    begins = (np.diff(np.floor(tops / _SCORE_STEP), prepend=-np.inf) > 0) | np.roll(tall, 1)
    first = np.flatnonzero(begins)
    sliced = np.add.reduceat(masses, first)
    means = np.add.reduceat(masses * points, first) / sliced
    return Mixture(np.clip(means, points[first], np.maximum.reduceat(points, first)), sliced)


def blend(first: Mixture, second: Mixture, share: float) -> Mixture:
    """The mixture that draws from `second` with probability `share`."""
    masses = np.append((1 - share) * first.masses, share * second.masses)
    return atoms(Mixture(np.append(first.points, second.points), masses))


def as_statement(law: Mixture) -> Focal:
    """An input that admits this law of atoms and no other."""
    return Focal(np.column_stack([law.points, law.points, law.masses]))
