"""``twinpace-train samples``."""

from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.commands.reading import From, Until, check_output, period_of, tell
from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.atomic import replacing
from twinpace.system.progress import progress_bar
from twinpace_train.commands.fit import Data

if TYPE_CHECKING:
    from twinpace.settings.plant import Plant


def samples(
    data: Data,
    out: Annotated[Path, typer.Option(help="The CSV file to write, with a row for each sample.")],
    plant: Annotated[Path | None, typer.Option(help="plant.yaml; without it, every signal as init reads it.")] = None,
    start: From = None,
    until: Until = None,
) -> None:
    """Write the samples that a model would get from history files."""
    import numpy as np

    from twinpace.history.csv_writer import header_line, lines
    from twinpace.history.names import listing
    from twinpace.history.streaming import stream_history
    from twinpace.settings.plant import Plant
    from twinpace.settings.yaml_file import read_settings

    check_output("--out", out, [*data, plant])
    period = period_of(start, until)
    settings = read_settings(plant, Plant) if plant else _as_init_reads(data)
    with progress_bar("Reading"):
        stream = stream_history(data, settings, period=period)
    empty, written = np.ones(len(settings.signals), bool), 0
    with replacing(out) as table, progress_bar("Writing") as progress:
        for number, piece in enumerate(stream.pieces):
            if not number:
                table.write(header_line(["time"] * (piece.time is not None) + list(settings.signals)))
            table.write(lines(piece.time, values := np.hstack([piece.u, piece.y])))
            empty &= np.isnan(values).all(axis=0)
            written += len(piece)
            progress(written / stream.samples)
    tell(stream.account.lines(warn=False), stream.account.lines(warn=True))
    if plant and empty.any():
        names = listing(compress(settings.signals, empty))
        tell([], [f"no sample has a value for {names}. Check the names and formulas in {plant} against init's list."])
    (console.err if out.exists() and not out.is_file() else console.out).print(
        f"Wrote {out}: {stream.samples:,} samples of {len(settings.signals):,} signals."
    )


def _as_init_reads(data: list[Path]) -> "Plant":
    from twinpace.history.names import listing
    from twinpace.history.request import Request
    from twinpace_train.survey import survey

    try:
        with progress_bar("Finding the signals"):
            found = survey(data, Request(None))
    except TwinpaceError as error:
        hint = " Have init write a plant.yaml with that setting, and give it with --plant." * ("history." in str(error))
        raise TwinpaceError(f"{error}{hint}") from None
    if found.states:
        tell([], [f"{listing(found.states)}: their words need numbers, under history.signals as states. See init."])
    return found.whole_plant()
