"""Panels, the figures that hold them, and the look that they share. Nothing here touches pyplot."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

WIDTH = 6.8
INK, MUTED, RULE = "#1c2733", "#5b6773", "#dde2e7"
BLUE, WORST, BEST = "#1f5f8b", "#c2481b", "#12807a"
# Told apart by lightness too, for grey print and colour-blind readers.
VERDICT_COLOURS = {"fails": "#a8221a", "undecided": "#e5a733", "error": "#5b6773", "meets": "#2f8a70", "": BLUE}
_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 1.8,
    "lines.linewidth": 1.6,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")
_FONTS = "'DejaVu Sans', Verdana, Helvetica, Arial, sans-serif"


class Panel(NamedTuple):
    """One drawing, not yet drawn. Sizes are in inches, and the `caption` is plain text for a report."""

    draw: Callable[[SubFigure], None]
    height: float
    caption: str = ""
    width: float = WIDTH


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only after pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def figure_of(rows: Sequence[Panel | Sequence[Panel]], title: str = "") -> Figure:
    """Panels one below another; those in a list stand side by side."""
    grid = [[row] if isinstance(row, Panel) else row for row in rows]
    heights = [max(panel.height for panel in row) for row in grid]
    width = max(sum(panel.width for panel in row) for row in grid)
    heading = literal(title, int(10 * width), lines=2)
    with matplotlib.style.context(["default", _STYLE]):
        figure = _NotebookFigure((width, sum(heights) + 0.3 * len(heading.splitlines())), layout="constrained")
        cells = figure.add_gridspec(len(grid), max(map(len, grid)), height_ratios=heights)
        for at, row in enumerate(grid):
            for column, panel in enumerate(row):
                panel.draw(figure.add_subfigure(cells[at, :] if panel.width == width else cells[at, column]))
        if heading:
            figure.suptitle(heading, fontsize=11, fontweight="bold", x=0.01, ha="left")
    return figure


def in_rows(panels: Sequence[Panel], columns: int) -> list[Sequence[Panel]]:
    return [panels[start : start + columns] for start in range(0, len(panels), columns)]


def svg_of(panel: Panel, salt: str) -> str:
    """An element to put in an HTML page: the same for the same drawing, with ids that `salt` makes its own."""
    text = io.StringIO()
    with matplotlib.style.context(["default", _STYLE, {"svg.fonttype": "none", "svg.hashsalt": salt}]), _any_script():
        figure_of([panel]).savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    svg = re.sub(r"<svg [^>]*(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg ") :], count=1)
    svg = re.sub(r'<g id="[^"]*">', "<g>", svg)
    svg = re.sub(r"<(?:path|use|text|rect) [^>]*>", _shortened, svg)
    return re.sub(r">\s*\n\s*<", "><", svg).strip()


def _shortened(tag: re.Match[str]) -> str:
    """Hundredths of a point are enough, and keep rounding noise out of the file."""
    text = re.sub(r"-?\d+\.\d{3,}", lambda number: f"{round(float(number[0]), 2) + 0.0:g}", tag[0])
    return " ".join(re.sub(r"'DejaVu Sans'[^;\"]*", _FONTS, text).split())


@contextmanager
def _any_script() -> Iterator[None]:
    """In SVG the browser finds the glyphs, so it is no matter that matplotlib's font lacks them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def literal(text: object, most: int = 28, lines: int = 1) -> str:
    """A user's text as a label of limited size, which matplotlib will not read as mathematics."""
    plain = " ".join("".join(c if c.isprintable() else " " for c in str(text)[: 4 * most * lines]).split())
    parts = textwrap.wrap(plain, most) if lines > 1 else [plain]
    if len(parts) > lines or (parts and len(parts[-1]) > most):
        parts[lines - 1 :] = [parts[lines - 1][: most - 1] + "…"]
    return "\n".join(parts).replace("$", r"\$")


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, borderpad=0.2)


def log_probability(axes: Axes, which: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic, with ticks that are plain text."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis: Axis = getattr(axes, f"{which}axis")
    decades = math.log10(high) - math.log10(low)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=9))
    axis.set_major_formatter(FuncFormatter(_power_of_ten) if low < 2e-4 else "{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float, _: Any) -> str:
    if value >= 1:
        return f"{value:g}"
    factor, exponent = f"{value:.0e}".split("e")
    return ("" if factor == "1" else f"{factor}\u00d7") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def log_limits(values: Sequence[float], decades: int = 12) -> tuple[float, float]:
    """Limits around some probabilities, over at most `decades`. A zero lies beyond the lower limit."""
    positive = [value for value in values if value > 0] or [1e-6, 1.0]
    high = min(max(2 * max(positive), 1e-290), 1.3)
    low = min(positive) / (100 if 0 in values else 2)
    return min(max(low, high / 10**decades), high / 6), high
