"""``twinpace replay``."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.commands.reading import From, Model, Until, check_output, period_of, tell
from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.atomic import replacing
from twinpace.system.progress import progress_bar

if TYPE_CHECKING:
    from twinpace.replay.trace import Trace

_FIELDS = ("pred", "slow", "lower", "upper")


def replay(
    model: Model,
    data: Annotated[list[Path], typer.Argument(help="History with the model's inputs, and its outputs if measured.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write, with a row for each sample.")],
    events: Annotated[Path | None, typer.Option(help="Also write each batch's verdict here, as JSON lines.")] = None,
    alarms: Annotated[
        Path | None, typer.Option(help="Also write each alarm here as it is raised and cleared, as JSON lines.")
    ] = None,
    plant: Annotated[
        Path | None, typer.Option(help="Take time, timezone and history from this plant.yaml, not from the model.")
    ] = None,
    start: From = None,
    until: Until = None,
) -> None:
    """Run a model over recorded data, as the gateway would."""
    import numpy as np

    from twinpace.bundle import read_bundle
    from twinpace.history.csv_writer import header_line, lines, time_name
    from twinpace.history.streaming import stream_history
    from twinpace.replay.summary import Summary
    from twinpace.replay.trace import run
    from twinpace.settings.plant import Plant
    from twinpace.settings.yaml_file import read_settings
    from twinpace.twin import Twin

    check_output("--out", out, [*data, events, alarms, plant])
    check_output("--events", events, [*data, alarms, plant])
    check_output("--alarms", alarms, [*data, plant])
    bundle = read_bundle(model)
    settings = bundle.plant
    for path in (out, events, alarms):
        if path and path.resolve().is_relative_to(Path(bundle.origin).resolve()):
            raise TwinpaceError(f"{path} is inside the bundle, which never changes. Write it somewhere else.")
    if plant is not None:
        given = read_settings(plant, Plant)
        settings = settings.model_copy(update={key: getattr(given, key) for key in ("time", "timezone", "history")})
    with progress_bar("Reading"):
        stream = stream_history(data, settings, period=period_of(start, until))
    with progress_bar("Loading the model"):
        twin = Twin(bundle)

    names = [f"{output}.{field}" for output in twin.outputs for field in _FIELDS]
    names += [f"weight.{number + 1}" for number in range(len(bundle.manifest.members))]
    summary = Summary(twin)
    with ExitStack() as stack:
        table = stack.enter_context(replacing(out))
        verdict_log, alarm_log = (path and stack.enter_context(replacing(path)) for path in (events, alarms))
        progress = stack.enter_context(progress_bar("Replaying"))
        for piece in stream.pieces:
            if not twin.row:
                table.write(
                    header_line([time_name(settings)] * (piece.time is not None) + [*names, "quality", "unbelieved"])
                )
            trace = run(twin, piece)
            values = np.stack([trace.y, trace.slow, trace.lower, trace.upper], axis=2).reshape(len(piece), -1)
            table.write(lines(piece.time, np.hstack([values, trace.weights]), _remarks(trace)))
            for log, said in ((verdict_log, trace.verdicts), (alarm_log, trace.alarms)):
                for event in said:
                    time = None if piece.time is None else float(piece.time[event.row - twin.row])
                    if log:
                        log.write(json.dumps(event.to_dict() | {"time": time}, allow_nan=False).encode() + b"\n")
            summary.add(piece, trace)
            progress(twin.row / stream.samples)

    tell(stream.account.lines(warn=False), stream.account.lines(warn=True))
    report = [f"Wrote {out}: {summary.answered:,} of {twin.row:,} samples answered.", *summary.lines()]
    (console.err if out.exists() and not out.is_file() else console.out).print("\n".join(report))


def _remarks(trace: "Trace") -> list[str]:
    """The last two cells of each row."""
    from twinpace.history.csv_writer import header_line

    cells = [f"{quality}," for quality in trace.quality.tolist()]
    for k, unbelieved in enumerate(trace.unbelieved):
        if unbelieved:
            reasons = "; ".join(f"{status}: {name}" for name, status in unbelieved.items())
            cells[k] += header_line([reasons]).decode().rstrip("\r\n")
    return cells
