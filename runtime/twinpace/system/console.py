"""What the two command-line programs share: consoles that print text as it is, and errors without tracebacks."""

import sys
from collections.abc import Callable, Iterable
from typing import Annotated

import typer
from rich.console import Console

from twinpace import __version__
from twinpace.errors import TwinpaceError

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_EXTRAS = {"distributed": "dask", "dask": "dask", "casadi": "casadi", "asyncua": "opcua"}
_EXTRAS |= dict.fromkeys(("torch", "onnx", "scipy", "jinja2", "openpyxl", "pyarrow"), "train")
_EXTRAS |= dict.fromkeys(("starlette", "uvicorn", "apprise"), "train")


def _show_version(asked: bool) -> None:
    if asked:
        out.print(f"twinpace {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def run_program(summary: str, commands: Iterable[Callable[..., None]]) -> None:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help=summary)(_options)
    for command in commands:
        app.command(short_help=command.__doc__)(command)
    try:
        app()
    except TwinpaceError as error:
        _fail(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}. Check the path, its permissions and the free space.")
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        _fail(f"this needs {error.name}. Install the '{extra}' extra: pip install '.[{extra}]' in the checkout.")


def _fail(message: str) -> None:
    err.print(f"error: {message}")
    sys.exit(1)
