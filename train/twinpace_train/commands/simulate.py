"""``twinpace-train simulate``."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.atomic import write_file
from twinpace.system.progress import progress_bar


def simulate(
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    plant: Annotated[Path | None, typer.Option(help="Also write the matching plant.yaml here.")] = None,
    days: Annotated[float, typer.Option(help="Days to simulate, up to 3,660.")] = 7.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same inputs and noise.")] = 0,
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The first day, in UTC; by default 2026-01-05.")
    ] = None,
    extra_load: Annotated[float, typer.Option(help="kW added to every load; 50 is the paper's winter.")] = 0.0,
    locked: Annotated[bool, typer.Option("--locked", help="Make the five loads move exactly together.")] = False,
    noise: Annotated[float, typer.Option(help="Sensor noise; 1 is 0.05 K and 0.5 % of a flow.")] = 1.0,
    pipes: Annotated[float, typer.Option(help="Plant change: pipes longer and narrower by this fraction.")] = 0.0,
    heat_loss: Annotated[float, typer.Option(help="Plant change: heat loss times this.")] = 1.0,
    return_offset: Annotated[float, typer.Option(help="Plant change: consumer 2 aims this many K higher.")] = 0.0,
) -> None:
    """Write samples of the simulated AROMA district heating network."""
    from twinpace.history.csv_writer import write_recording
    from twinpace_train import aroma

    for option, value, least, most in (
        ("--days", days, 0.01, 3660),
        ("--extra-load", extra_load, -100, 1000),
        ("--noise", noise, 0, 100),
    ):
        if not least <= value <= most:
            raise TwinpaceError(f"{option} is {value:g}. Choose {least} to {most}.")
    if start is not None and not 1971 <= start.year <= 2200:
        raise TwinpaceError(f"--start is in the year {start.year}. Choose a day from 1971 to 2200.")
    if plant is not None and plant.resolve() == out.resolve():
        raise TwinpaceError(f"--out and --plant are both {out}. Give each a file of its own.")

    with progress_bar("Simulating") as progress:
        recording = aroma.simulate(
            days,
            seed=seed,
            extra_load=extra_load,
            change=aroma.Change(pipes, heat_loss, return_offset),
            noise=noise,
            locked=locked,
            start=aroma.START if start is None else start.replace(tzinfo=UTC).timestamp(),
            progress=progress,
        )
    with progress_bar("Writing"):
        write_recording(out, aroma.PLANT, recording)
    console.out.print(f"Wrote {len(recording):,} samples to {out}.")
    if plant is not None:
        lines = [
            f"name: {aroma.PLANT.name}",
            "sample_time: 5min",
            f"time: {aroma.PLANT.time}",
            f"inputs: [{', '.join(aroma.PLANT.inputs)}]",
            f"outputs: [{', '.join(aroma.PLANT.outputs)}]",
        ]
        write_file(plant, "".join(f"{line}\n" for line in lines).encode())
        console.out.print(f"Wrote its settings to {plant}.")
