"""The drawing of a p-box."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from ipbounds.inputs.pbox import PBox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR = "#1f5f8b"


def plot_pbox(box: PBox, name: str = "X", axes: "Axes | None" = None) -> Any:
    """Draw the two edges and the band between them, on `axes` or on a new figure. Returns the figure."""
    if axes is None:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(6.4, 4), layout="constrained").add_subplot()
    first, last = box.central_range()
    first, last = first - 0.08 * (last - first), last + 0.08 * (last - first)
    # Drawn from the quantiles, which are cheap for every kind of edge and keep the steps upright.
    levels = np.concatenate([ndtri(np.linspace(0, 1, 801)[1:-1]), np.linspace(-6, 6, 49)])
    levels = np.sort(np.concatenate([levels, box.breaks - 1e-9, box.breaks + 1e-9]))
    outside = 2 * first - last, 2 * last - first
    left, right = (np.concatenate([outside[:1], np.clip(x, *outside), outside[1:]]) for x in box.quantile_range(levels))
    heights = np.concatenate([[0], ndtr(levels), [1]])
    axes.fill_betweenx(heights, left, right, color=_COLOUR, alpha=0.15, linewidth=0)
    axes.plot(left, heights, color=_COLOUR, label="upper bound")
    axes.plot(right, heights, color=_COLOUR, linestyle="--", label="lower bound")
    axes.set(xlim=(first, last), ylim=(-0.02, 1.02), xlabel="x", ylabel=f"P({name} ≤ x)")
    axes.set_title(f"{name}: {box.describe()}", fontsize="medium", wrap=True, parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return axes.figure
