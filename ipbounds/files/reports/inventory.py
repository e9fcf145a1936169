"""The report on an inventory. The rows stream through a ranking on disk, so memory does not grow with them."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from ipbounds.files.plots.inventory import inventory_panel
from ipbounds.files.ranking import Assessed, Ranking, Structure, ranked
from ipbounds.files.reports.page import UNSTATED, Origin, Page
from ipbounds.files.reports.wording import beta_ends, pf_ends, year
from ipbounds.model.problem import Problem
from ipbounds.studies.assessment.matching import split_end

MOST_ROWS = 100_000
"""In the table. The counts and the plot cover all rows."""
MOST_ROWS_WITHOUT_SCRIPT = 100
MOST_PRINTED_ROWS = 2_000
_MOST_LISTED = 10
_MOST_INPUT_COLUMNS = 2
_ROWS_PER_BLOCK = 2_000


class Column(NamedTuple):
    """`key` tells the script what the column is; those that are not `shown` appear when a row is opened."""

    key: str
    label: str
    shown: bool = True
    is_number: bool = False


def write_inventory_report(
    path: Path,
    problem: Problem,
    table: Assessed,
    *,
    notes: Sequence[str] = (),
    origin: Origin = UNSTATED,
    seed: int | None = None,
) -> None:
    """`notes` are warnings about the table as a whole."""
    page = Page()
    with ranked(table) as ranking:
        page.draw("ranges", "The plot of the ranges", inventory_panel, ranking)
        columns, open_cases = _columns(ranking, problem), ("fails", "undecided")
        page.write(
            path,
            "inventory.html",
            title=problem.title or "Assessment of an inventory",
            problem=problem,
            origin=origin,
            seed=seed,
            warnings=notes,
            assumptions=[f"{name}: {text}" for name, each in problem.uncertain.items() for text in each.assumptions],
            used=table.used,
            set_by_table=_set_by_table(table),
            ranking=ranking,
            targets=ranking.targets,
            first={verdict: list(ranking.structures(verdict, _MOST_LISTED)) for verdict in (*open_cases, "error")},
            to_measure=ranking.tally("measure_next", ["undecided"]),
            governing=ranking.tally("governing_mode", open_cases),
            claim_counts=ranking.tally("claim"),
            remarks=ranking.remarks.most_common(_MOST_LISTED),
            columns=columns,
            first_rows=[_cells(row, ranking) for row in ranking.structures(most=MOST_ROWS_WITHOUT_SCRIPT)],
            blocks=_blocks(ranking),
            most_rows=MOST_ROWS,
            most_printed=MOST_PRINTED_ROWS,
        )


def _set_by_table(table: Assessed) -> dict[str, list[str]]:
    """By variable, the keys that columns set."""
    found: dict[str, dict[str, None]] = {}
    for key in table.used:
        found.setdefault(key.partition(".")[0], {})[split_end(key)[0]] = None
    return {name: list(keys) for name, keys in found.items()}


def _columns(ranking: Ranking, problem: Problem) -> list[Column]:
    """In the order of `_cells`. A column that would say the same in every row is not shown."""
    targets = ranking.targets
    years = [Column("year", f"{which} year", is_number=True) for which in ("Earliest", "Latest")]
    few_inputs = len(ranking.input_headers) <= _MOST_INPUT_COLUMNS and not ranking.has_life
    sets = {name: key for key, name in problem.columns.items()}
    return [
        Column("name", ranking.name_header),
        Column("verdict", "Verdict"),
        Column("lower", "β lower", is_number=True),
        Column("upper", "β upper", is_number=True),
        Column("target", "Target β", targets is not None and targets[0] < targets[1], is_number=True),
        Column("pf", "Pf lower", not ranking.has_life, is_number=True),
        Column("pf", "Pf upper", is_number=True),
        *(years if ranking.has_life else []),
        Column("mode", "Governing mode", len(problem.modes) > 1),
        Column("measure", "Measure next", not problem.is_precise or bool(ranking.tally("measure_next"))),
        Column("claim", "Claim", len(ranking.tally("claim")) > 1),
        Column("message", "Message", False),
        Column("row", "Row", False, is_number=True),
        *(Column("input", sets.get(name, name), few_inputs, is_number=True) for name in ranking.input_headers),
        *(Column("other", name, False) for name in ranking.other_headers),
    ]


def _cells(row: Structure, ranking: Ranking) -> list[str]:
    beta = ["", ""] if row.beta_lower is None or row.beta_upper is None else beta_ends(row.beta_lower, row.beta_upper)
    pf = ["", ""] if row.pf_lower is None or row.pf_upper is None else pf_ends(row.pf_lower, row.pf_upper)
    target = "" if row.target is None else f"{row.target:.2f}"
    years = [year(when) for when in (row.earliest_year, row.latest_year)] if ranking.has_life else []
    own = row.own_cells[: len(ranking.input_headers) + len(ranking.other_headers)]
    words = [row.governing_mode, row.measure_next, row.claim, row.message, str(row.number)]
    return [row.name, row.verdict, *beta, target, *pf, *years, *words, *own]


def _blocks(ranking: Ranking) -> Iterator[Markup]:
    """The table's rows as JSON arrays that nothing in a cell can end early."""
    rows: Iterator[Any] = (_cells(row, ranking) for row in ranking.structures(most=MOST_ROWS))
    while block := list(islice(rows, _ROWS_PER_BLOCK)):
        yield Markup(json.dumps(block, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"))
