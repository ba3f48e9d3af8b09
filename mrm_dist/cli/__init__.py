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

_MODULES = {each.name.rstrip("_"): each.name for each in pkgutil.iter_modules(commands.__path__)}


class _Commands(click.Group):
    """Each module of `commands` is one command. An error becomes a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_MODULES]

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        module = _MODULES.get(cmd_name)
        return module and importlib.import_module(f"{commands.__name__}.{module}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            require_posix()
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            raise  # Click ends quietly.
        except (MrmError, OSError) as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(getattr(error, "exit_status", MrmError.exit_status))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mrm-dist")
def main() -> None:
    """Bound and estimate the failure probability of a slow simulator.

    STUDY is a study file or its database. Start with `mrm init DIR`.
    """
