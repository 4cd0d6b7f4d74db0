"""What the commands that read history share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.errors import TwinpaceError
from twinpace.system.console import err
from twinpace.system.progress import progress_bar

if TYPE_CHECKING:
    from twinpace.history import History
    from twinpace.settings.history import Period
    from twinpace.settings.plant import Plant

Model = Annotated[Path, typer.Argument(help="A model folder, which stands for its newest version, or one bundle.")]
From = Annotated[str | None, typer.Option("--from", help="Use the data from this time on, such as 2024-01-15.")]
Until = Annotated[
    str | None, typer.Option("--until", help="Use the data before this time, such as '2024-02-01 06:00'.")
]


def period_of(start: str | None, until: str | None) -> "Period | None":
    """The options --from and --until."""
    from pydantic import ValidationError

    from twinpace.settings.history import Period

    try:
        return None if start is None and until is None else Period.model_validate({"from": start, "until": until})
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{fault['loc'][0]}" if fault["loc"] else "--from and --until"
        raise TwinpaceError(f"{option}: {fault['msg'].removeprefix('Value error, ')}.") from None


def read_data(
    paths: Sequence[Path], plant: "Plant", period: "Period | None" = None, *, training: bool = False
) -> "History":
    """For ``training``, the periods under history.exclude become gaps."""
    from twinpace.history.reader import for_training, read_history

    with progress_bar("Reading"):
        history = read_history(paths, plant, period=period)
    history = for_training(history) if training else history
    tell(history.account, history.warnings)
    return history


def tell(notes: Sequence[str], warnings: Sequence[str]) -> None:
    if notes:
        err.print("\n  ".join(notes))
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
