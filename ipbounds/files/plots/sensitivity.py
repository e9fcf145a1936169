"""How much of the range each measurement would remove."""

from matplotlib.figure import SubFigure

from ipbounds.files.plots.canvas import BLUE, MUTED, Panel
from ipbounds.files.plots.ranges import draw_bar, label_rows
from ipbounds.studies.sensitivity.result import Measurement, Sensitivity

MOST_ROWS = 20


def measurements(study: Sensitivity) -> dict[str, Measurement]:
    """Each input followed by its parameters, best first, and then the other statements."""
    found = {}
    for name, whole in study.inputs.items():
        found[name] = whole
        if whole.found_by == "argument" or len(whole.parameters) > 1 or _differs(whole):
            found |= {f"{name}.{key}": part for key, part in whole.parameters.items()}
    return found | dict(study.statements)


def _differs(whole: Measurement) -> bool:
    """To know a family's only open parameter is to know the family, which needs no second row."""
    return any(abs(part.score - whole.score) > 0.005 for part in whole.parameters.values())


def sensitivity_panel(study: Sensitivity) -> Panel:
    found = measurements(study)
    rows = dict(list(found.items())[:MOST_ROWS])

    def draw(figure: SubFigure) -> None:
        axes = figure.add_subplot()
        for row, (name, measurement) in enumerate(rows.items()):
            if measurement.width_removed is None:
                axes.text(1, row, "not solved", va="center", color=MUTED)
                continue
            least, most = (round(100 * share, 3) for share in measurement.width_removed)
            colour = BLUE if name in study.inputs or name in study.statements else MUTED
            axes.barh(row, least, 0.3, color=colour, alpha=0.2)
            draw_bar(axes, row, (least, most), (0, 100), colour)
        label_rows(axes, list(rows) or ["no imprecise input"])
        axes.set(xlim=(-1, 101), xlabel="Share of the range of Pf that knowing it would remove (%)")

    caption = "Each bar runs from the least to the most, over what the measurement could show."
    caption += f" The first {MOST_ROWS} are drawn." * (len(found) > MOST_ROWS)
    return Panel(draw, 0.75 + 0.25 * max(len(rows), 1), caption)
