"""`ipbounds batch`."""

import sys
from pathlib import Path
from typing import Any

import click

from ipbounds.cli.options import load_problem, problem_options, report_option, show, solver_options
from ipbounds.cli.progress import ProgressDisplay
from ipbounds.errors import InputError
from ipbounds.files.batch.job import RESUME_ADVICE, Job, run_job
from ipbounds.files.batch.sources import source_files
from ipbounds.files.tables.options import READ_OPTIONS, ReadOptions

_INTERRUPTED = 130


@click.command("batch")
@problem_options
@click.argument("table", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), metavar="OUT", help="A .csv, .tsv or .xlsx file."
)
@report_option
@click.option("--fill-empty", is_flag=True, help="Take the problem file's value for an empty cell.")
@click.option("--keep", multiple=True, metavar="COLUMN", help="Pass a column through, whatever its header.")
@click.option("--encoding", metavar="NAME", help="The table's encoding, such as cp1250. Default: detected.")
@click.option("--delimiter", metavar="MARK", help="Its delimiter, such as ';' or tab. Default: detected.")
@click.option("--decimal", metavar="MARK", help="Its decimal mark, '.' or ','. Default: detected.")
@click.option("--sheet", metavar="NAME", help="Its sheet, by name or number. Default: detected.")
@click.option("--header-row", type=click.IntRange(min=1), metavar="N", help="Its header's row. Default: detected.")
@click.option("--resume", is_flag=True, help="Go on from where a broken run stopped.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
@click.option("--chunk-size", type=click.IntRange(min=1), metavar="ROWS", help="The rows to hand out at once.")
@solver_options
def command(file: Path, changes: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Assess each row of TABLE (CSV, TSV or xlsx) with the problem in FILE.

    A column headed by a constant's name, by W.mean, by W.mean.low and W.mean.high, or by target_beta sets that value
    for its row. Other columns pass through.
    """
    if options["workers"] and options["scheduler"]:
        raise InputError("give --workers or --scheduler, not both")
    problem = load_problem(file, changes)
    reading = ReadOptions(**{key: options.pop(key) for key in READ_OPTIONS}, as_flags=True)
    own = ("table", "output", "report", "fill_empty", "keep", "workers", "scheduler", "chunk_size", "resume")
    fields = {key: options.pop(key) for key in own}
    job = Job(problem, sources=source_files(file), changes=changes, reading=reading, options=options, **fields)
    try:
        with ProgressDisplay() as progress:
            summary = run_job(job, progress, lambda warning: click.echo(f"Warning: {warning}", err=True))
    except KeyboardInterrupt:
        click.echo(f"Stopped. {RESUME_ADVICE}.", err=True)
        sys.exit(_INTERRUPTED)
    show(summary, as_json)
    if errors := summary.counts["error"]:
        more = ["..."] * (errors > len(summary.first_errors))
        heading = f"Error: {errors:,} of {summary.counts.total():,} rows could not be assessed"
        click.echo("\n  ".join([heading, *summary.first_errors, *more]), err=True)
        sys.exit(1)
