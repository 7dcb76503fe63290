"""The command line: each command is a function, whose docstring and annotations are its help.

Throughout this package, a function imports the rest of bcisearch only when it runs. That takes
seconds, which `--help` must not.
"""

import atexit
import gc
import os
import signal
import sys
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from bcisearch._version import __version__
from bcisearch.cli import catalogue, results, sweeps
from bcisearch.cli.compare import compare
from bcisearch.cli.inspect import inspect
from bcisearch.cli.plot import plot
from bcisearch.cli.predict import predict
from bcisearch.errors import InputError, SweepError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _bare_flags(params: list[Any]) -> list[Any]:
    """Parameters without the `<bool>` that Typer shows beside a flag, as if it took a value."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


class _Command(TyperCommand):
    """A command whose help has bare flags."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    """The program itself, whose help has bare flags."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    sweeps.demo,
    inspect,
    sweeps.run,
    results.status,
    results.report,
    plot,
    compare,
    results.ui,
    results.export,
    predict,
    catalogue.methods,
    catalogue.spaces,
):
    app.command(cls=_Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bcisearch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Nested hyperparameter search for motor-imagery EEG. Start with `bcisearch demo`."""


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. Not a KeyboardInterrupt, which Typer would end silently."""


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    raise _Stopped


def _fail(message: object, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)


def main() -> None:
    """Run the command line.

    The exit status is 2 for a fault in what the user gave, and 1 for any other failure.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Names in any script must get through a pipe or a legacy console.
            stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")
    runs_a_sweep = sys.argv[1:2] in (["run"], ["demo"])
    if runs_a_sweep:
        signal.signal(signal.SIGINT, _stop)
        signal.signal(signal.SIGTERM, _stop)
        # Python would spend half a second looking for garbage among the libraries' objects,
        # as they are imported and again as the process ends.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        app(prog_name="bcisearch")
    except _Stopped:
        _fail("Stopped. Nothing recorded is lost: the same command resumes the sweep.", 1)
    except InputError as error:
        _fail(f"Error: {error}", 2)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would fail again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PermissionError, NotADirectoryError, FileExistsError) as error:  # a bad path
        _fail(f"Error: {error}", 2)
    except (SweepError, OSError) as error:
        _fail(f"Error: {error}", 1)
