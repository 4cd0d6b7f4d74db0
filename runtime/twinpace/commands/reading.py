"""What the commands that read history share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from twinpace.errors import TwinpaceError
from twinpace.system.console import err

if TYPE_CHECKING:
    from twinpace.history import History
    from twinpace.settings.plant import Plant

Model = Annotated[Path, typer.Argument(help="A model folder, which stands for its newest version, or one bundle.")]


def read_data(paths: Sequence[Path], plant: "Plant") -> "History":
    from twinpace.history import read_history

    history = read_history(paths, plant)
    tell(history.account, history.warnings)
    return history


def tell(account: Sequence[str], warnings: Sequence[str]) -> None:
    err.print("\n  ".join(account))
    for warning in warnings:
        err.print(f"warning: {warning}")


def check_output(option: str, path: Path | None, others: Sequence[Path | None]) -> None:
    """Refuse before a long run what would fail, or do harm, after it."""
    if path is None or (path.exists() and not path.is_file() and not path.is_dir()):
        return
    if path.is_dir():
        raise TwinpaceError(f"{path} is a folder. Give {option} a file.")
    if path.resolve() in {other.resolve() for other in others if other}:
        raise TwinpaceError(
            f"{path} is one of the data files or another output, which {option} would replace. Choose another name."
        )


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar shows only on a terminal."""
    columns = TextColumn(title), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)
