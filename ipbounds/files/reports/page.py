"""The templates, and the parts of a page that may fail without failing the page."""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ipbounds._version import __version__
from ipbounds.errors import InputError, IpboundsError
from ipbounds.files.plots.canvas import VERDICT_COLOURS, WIDTH, Panel, svg_of
from ipbounds.files.reports import wording
from ipbounds.files.reports.destination import save
from ipbounds.files.text import read_text
from ipbounds.model.summary import BASES, CLAIMS, format_probability, format_range

_LONGEST_CAUSE = 300
_LONGEST_FILE = 12_000


class Origin(NamedTuple):
    """Where the answer came from: a line below the title, and the text of the problem file, which holds the units."""

    subtitle: str = ""
    problem_text: str = ""

    @classmethod
    def of(cls, subtitle: str, problem_file: Path | None) -> "Origin":
        """A file that cannot be read again, such as a pipe, has no text to show."""
        text = ""
        if problem_file is not None and problem_file.is_file():
            with suppress(InputError):
                text = read_text(problem_file).strip()
        return cls(subtitle, text if len(text) <= _LONGEST_FILE else f"{text[:_LONGEST_FILE]}\n… (cut short)")


UNSTATED = Origin()


class Drawing(NamedTuple):
    svg: Markup
    caption: str
    columns: int
    """How many such stand side by side."""


class Page:
    """Collects the drawings and the notes of each section, and then fills a template."""

    def __init__(self) -> None:
        self.drawings: defaultdict[str, list[Drawing]] = defaultdict(list)
        self.notes: defaultdict[str, list[str]] = defaultdict(list)

    @contextmanager
    def part(self, section: str, what: str) -> Iterator[None]:
        """If the work inside fails, the section gets a note that `what` is left out, and why."""
        try:
            yield
        except Exception as error:  # A user's model may raise anything, and the answer itself must not be lost.
            cause = str(error) if isinstance(error, IpboundsError) else f"{type(error).__name__}: {error}"
            self.notes[section].append(f"{what} could not be included: {cause[:_LONGEST_CAUSE].rstrip('.')}.")

    def draw(self, section: str, what: str, make: Callable[..., Panel | None], *args: Any, **options: Any) -> None:
        with self.part(section, what):
            if panel := make(*args, **options):
                svg = svg_of(panel, salt=f"{section} {len(self.drawings[section])}")
                self.drawings[section].append(Drawing(Markup(svg), panel.caption, round(WIDTH / panel.width)))

    def write(self, path: Path, template: str, **values: Any) -> None:
        save(path, _templates().get_template(template).generate(drawings=self.drawings, notes=self.notes, **values))


@cache
def _templates() -> Environment:
    loader = PackageLoader("ipbounds.files.reports")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = loader.get_source(templates, "table.js")[0]
    templates.globals.update(
        version=__version__,
        colours=VERDICT_COLOURS,
        claims=CLAIMS,
        bases=BASES,
        words=wording,
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    templates.filters.update(
        span=format_range, probability=format_probability, count="{:,}".format, sentence=wording.sentence
    )
    return templates
