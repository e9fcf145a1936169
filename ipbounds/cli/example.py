"""`ipbounds example`."""

import click

from ipbounds.files.examples import example_text, example_titles
from ipbounds.model.summary import labelled


@click.command("example")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """Print the example NAME, or list the examples."""
    if name is None:
        click.echo("\n".join(labelled(example_titles().items())))
    else:
        click.echo(example_text(name).encode(), nl=False)
