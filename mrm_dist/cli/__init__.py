"""The `mrm` command."""

import importlib
import pkgutil
import signal
from typing import Any

import click

from mrm_dist._version import __version__
from mrm_dist.cli import commands
from mrm_dist.errors import MrmError
from mrm_dist.posix import require_posix
from mrm_dist.text import printable


class _Commands(click.Group):
    """Each module of `commands` is one command. An error becomes a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(commands.__path__):
            if module.name.rstrip("_") == cmd_name:
                found: click.Command = importlib.import_module(
                    f"{commands.__name__}.{module.name}"
                ).command
                return found
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            require_posix()
            return super().invoke(ctx)
        except MrmError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            raise  # Click ends quietly.
        except OSError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(MrmError.exit_status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mrm-dist")
def main() -> None:
    """Bound and estimate the failure probability of a slow simulator.

    STUDY is a study file or its database. Start with `mrm init DIR`.
    """
