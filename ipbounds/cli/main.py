"""The `ipbounds` command: finds the subcommand and turns errors into messages and exit statuses."""

import io
import sys
from importlib import import_module
from typing import Any

import click

from ipbounds._version import __version__
from ipbounds.errors import InputError, IpboundsError

COMMANDS = ("run", "system", "pbox", "batch", "sensitivity", "life", "factors", "example")


class _Commands(click.Group):
    """Each subcommand is `command` in the module of its name, imported only when asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"ipbounds.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except IpboundsError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            raise  # click ends quietly when the reader has gone.
        except OSError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ipbounds")
def main() -> None:
    """Bounds on failure probabilities when the inputs are only partly known.

    Start with: ipbounds example portal_frame > frame.toml, then: ipbounds run frame.toml
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A title in any script must not crash a console with a legacy code page.
        sys.stdout.reconfigure(errors="backslashreplace")
