"""A table in, results out: read in chunks, answer into a checkpoint, then join the answers to the rows."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from ipbounds.errors import InputError, SolverError, located
from ipbounds.files.batch.checkpoint import Checkpoint, data_digest, file_digest
from ipbounds.files.batch.output import beside, check_destinations, write_results, writing
from ipbounds.files.batch.summary import Summary
from ipbounds.files.reports.destination import check_report_path
from ipbounds.files.tables.options import READ_OPTIONS, ReadOptions
from ipbounds.files.tables.table import Record, Table, open_table
from ipbounds.files.tables.writers import check_format
from ipbounds.model.problem import Problem
from ipbounds.model.result import plain
from ipbounds.model.settings import Progress
from ipbounds.studies.assessment.answers import NUMBER_COLUMNS, Columns, passed_header
from ipbounds.studies.assessment.assessor import PROBED_ROWS, Assessor
from ipbounds.studies.assessment.executors import run_chunks
from ipbounds.studies.assessment.matching import Match, Matcher
from ipbounds.studies.assessment.values import Chunk, Reader, takes_percent
from ipbounds.studies.solve import solve

RESUME_ADVICE = "The finished rows are saved: run the same command with --resume to go on"
_ROWS_PER_TICK = 4_096


@dataclass(frozen=True)
class Job:
    """The problem came from the files `sources`, with `changes` made to it. `options` are those of `solve`."""

    problem: Problem
    table: Path
    output: Path
    report: Path | None = None
    sources: Sequence[Path] = ()
    changes: Sequence[str] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)
    fill_empty: bool = False
    keep: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    scheduler: str | None = None
    chunk_size: int | None = None
    resume: bool = False

    @property
    def checkpoint(self) -> Path:
        return beside(self.output, ".checkpoint")


def run_job(job: Job, progress: Progress = lambda *_: None, warn: Callable[[str], None] = lambda _: None) -> Summary:
    """Do the job. `warn` hears of anything doubtful about the table before the long work begins."""
    with writing(job.output):
        check_format(job.output)
        outputs = [job.output, *filter(None, [job.report])]
        check_destinations(outputs, [job.table, *job.sources])
        check_destinations([*outputs, job.checkpoint, beside(job.output, ".partial")], [job.table, *job.sources])
    if job.report is not None:
        check_report_path(job.report)
    with located(str(job.table)):
        digest = file_digest(job.table)
    matcher = Matcher(job.problem, job.keep)
    with writing(job.output), Checkpoint(job.checkpoint, _inputs(job, digest), job.resume) as checkpoint:
        if checkpoint.was_there != job.resume:
            warn(f"Starting from the first row: {'no checkpoint' if job.resume else 'no --resume was given'}.")
        try:
            with open_table(job.table, job.reading, matcher.recognise) as table:
                summary = _Run(job, table, matcher, checkpoint, progress).finish(digest, warn)
        except InputError:
            if not checkpoint.rows:
                checkpoint.remove()
            raise
        checkpoint.remove()
    return summary


def _inputs(job: Job, table_digest: str) -> dict[str, str]:
    """Digests of all that the answers depend on, as the user gave it, so that a later release finds the same."""
    defaults = {name: option.default for name, option in inspect.signature(solve).parameters.items()}
    options = {name: value for name, value in job.options.items() if value != defaults.get(name)}
    options |= {name: getattr(job.reading, name) for name in READ_OPTIONS}
    options |= {"fill_empty": job.fill_empty or None, "keep": list(job.keep) or None}
    files = [file_digest(path) for path in job.sources] or _stated(job.problem)
    return {
        "the table": table_digest,
        "the problem": data_digest([files, list(job.changes)]),
        "the options": data_digest({name: value for name, value in options.items() if value is not None}),
    }


def _stated(problem: Problem) -> list[Any]:
    """Stands for the file of a problem that came through a pipe."""
    stated = {f.name: getattr(problem, f.name) for f in dataclasses.fields(problem) if f.init}
    return plain([stated])


class _Run:
    def __init__(self, job: Job, table: Table, matcher: Matcher, checkpoint: Checkpoint, progress: Progress) -> None:
        self.job, self.table, self.checkpoint, self.progress = job, table, checkpoint, progress
        with located(str(job.table)):
            self.match = matcher.match(table.header)
            if not table.size:
                raise InputError("there are no rows below the header")
            notations = {key: table.notation(at, takes_percent(key)) for key, at in self.match.positions.items()}
        check_format(job.output, table.size)
        self.assessor = Assessor(Reader(job.problem, self.match, notations, job.fill_empty), job.options)
        own_header, renamings = passed_header(table.header, self.assessor.columns)
        self.header = [*own_header, *self.assessor.columns]
        self.summary = Summary(
            output=str(job.output),
            report=None if job.report is None else str(job.report),
            used_columns=self.match.used,
            passed_columns=[name for at, name in enumerate(table.header) if at not in self.match.positions.values()],
            warnings=list(dict.fromkeys([*checkpoint.notes, *table.notes, *self.match.warnings, *renamings])),
            seed=self.assessor.settings.seed,
            resumed_rows=checkpoint.rows,
        )

    def finish(self, table_digest: str, warn: Callable[[str], None]) -> Summary:
        job = self.job
        for warning in self.summary.warnings:
            warn(warning)
        try:
            self._answer()
        except SolverError as error:
            raise SolverError(f"{error}. {RESUME_ADVICE}") from error
        if self.checkpoint.rows != self.table.size or file_digest(job.table) != table_digest:
            self.checkpoint.remove()
            raise InputError(f"{job.table} changed while it was being assessed; run again")
        rows = self._rows("Writing", job.output.suffix.lower() != ".xlsx", self.summary)
        with writing(job.output, f". {RESUME_ADVICE}"):
            write_results(job.output, self.header, rows, self.table.needs_byte_order_mark)
        if job.report is not None:
            with writing(job.report, f". {RESUME_ADVICE}"):
                self._write_report(job.report)
        return self.summary

    def _answer(self) -> None:
        """Chunks begin at the same rows in every run of a job, broken or not."""
        job, checkpoint = self.job, self.checkpoint
        size = self.assessor.chunk_size(_chunk(self.table.records(), PROBED_ROWS, self.match), job.chunk_size)
        records = islice(self.table.records(), checkpoint.rows, None)
        starts = range(checkpoint.rows, self.table.size, size)
        chunks = (_chunk(records, size, self.match) for _ in starts)
        with closing(run_chunks(self.assessor, chunks, len(starts), job.workers, job.scheduler)) as answered:
            for columns in answered:
                checkpoint.add(columns)
                self.progress(f"Assessing {self.table.size:,} rows", checkpoint.rows / self.table.size)

    def _rows(self, task: str, as_text: bool, summary: Summary | None = None) -> Iterator[list[Any]]:
        names, place = self.assessor.columns, self.table.place
        verdict, message = names.index("verdict"), names.index("message")
        chunks = (chunk if as_text else _with_numbers(chunk) for chunk in self.checkpoint.chunks())
        answers = chain.from_iterable(zip(*(chunk[name] for name in names), strict=True) for chunk in chunks)
        for done, (record, answer) in enumerate(zip(self.table.records(), answers, strict=True)):
            if summary is not None:
                summary.count(answer[verdict], place, record.number, answer[message])
            if done % _ROWS_PER_TICK == 0:
                self.progress(task, done / self.table.size)
            yield [*record.cells, *answer]

    def _write_report(self, path: Path) -> None:
        from ipbounds.files.ranking import Assessed, has_annual_target
        from ipbounds.files.reports.inventory import write_inventory_report
        from ipbounds.files.reports.page import Origin

        problem, summary = self.job.problem, self.summary
        rows = self._rows("Writing the report", as_text=False)
        table = Assessed(
            self.header,
            rows,
            self.match.used,
            self.assessor.reader.notations,
            problem.target_index,
            has_annual_target(problem),
        )
        origin = Origin.of(self.job.table.name, next(iter(self.job.sources), None))
        write_inventory_report(path, problem, table, notes=summary.warnings, origin=origin, seed=summary.seed)


def _with_numbers(answers: Columns) -> dict[str, Sequence[Any]]:
    return {
        name: [float(cell) if cell else None for cell in cells] if name in NUMBER_COLUMNS else cells
        for name, cells in answers.items()
    }


def _chunk(records: Iterator[Record], size: int, match: Match) -> Chunk:
    """The next `size` rows. Only the used cells are kept, so a wide table costs no more memory than a narrow one."""
    pick = itemgetter(*match.positions.values(), 0)  # With one more, so that it always gives a tuple.
    cells, faults, doubts = [], {}, {}
    for row, record in enumerate(islice(records, size)):
        cells.append(pick(record.cells))
        if record.fault:
            faults[row] = record.fault
        elif record.doubt:
            doubts[row] = record.doubt
    columns = list(zip(*cells, strict=True))[:-1]
    return Chunk(dict(zip(match.positions, columns, strict=True)), faults, doubts)
