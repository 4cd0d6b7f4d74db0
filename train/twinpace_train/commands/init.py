"""``twinpace-train init``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinpace.commands.reading import check_output, tell
from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.atomic import write_file
from twinpace_train.commands.fit import Data

if TYPE_CHECKING:
    from twinpace.settings.plant import Plant
    from twinpace_train.survey import Survey
    from twinpace_train.text_table import Table

_DRAFT = "# Unfinished: list the inputs and the outputs, and remove this line so that init leaves the file alone.\n"
_PATTERNS = "Names or patterns such as 'T_*', separated by commas or in several options."


def init(
    data: Data,
    inputs: Annotated[list[str] | None, typer.Option(help=f"What drives the plant. {_PATTERNS}")] = None,
    outputs: Annotated[list[str] | None, typer.Option(help="What to predict, in the same way.")] = None,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("plant.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a finished plant.yaml.")] = False,
    name: Annotated[str | None, typer.Option(help="The plant's name; by default the first file's.")] = None,
    sample_time: Annotated[str | None, typer.Option(help="Such as 5min; by default the data's own rate.")] = None,
    time: Annotated[str | None, typer.Option(help="The time column, if it is not found.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Of times without an offset, such as Europe/Rome.")] = None,
    date_order: Annotated[str | None, typer.Option(help="day_first, month_first or year_first, if in doubt.")] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, if in doubt.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250, if names come out wrong.")] = None,
    columns: Annotated[str | None, typer.Option(help="Names for a file without a header, separated by commas.")] = None,
    good_quality: Annotated[str | None, typer.Option(help="The quality flags that mean good, if in doubt.")] = None,
) -> None:
    """Show the signals in history files, and write a plant.yaml for them."""
    from twinpace.history.columns import Request
    from twinpace_train.survey import plant_yaml, survey

    check_output("--out", out, data)
    history: dict[str, Any] = {"date_order": date_order, "decimal": decimal, "encoding": encoding}
    history |= {
        key: given and given.split(",") for key, given in (("columns", columns), ("good_quality", good_quality))
    }
    options = {"name": name or data[0].name.partition(".")[0] or "plant", "sample_time": sample_time or "5min"}
    options |= {"timezone": timezone, "history": {key: value for key, value in history.items() if value}}  # type: ignore[dict-item]
    checked = _checked({"inputs": ["u"], "outputs": ["y"]} | options)
    try:
        found = survey(data, time, timezone, checked.history)
    except TwinpaceError as error:
        hint = " With init, give it as the option of that name, such as --date-order." * ("history." in str(error))
        raise TwinpaceError(f"{error}{hint}") from None
    console.out.print(str(_table(found)))
    tell(found.account.lines(warn=False), found.account.lines(warn=True))

    # Whichever list is given by plain names goes first, so that the other's patterns take what is left.
    literal = [pattern for pattern in outputs or () if not set(pattern) & set("*?")]
    chosen_inputs = found.chosen("--inputs", inputs or (), found.chosen("--outputs", literal))
    chosen_outputs = found.chosen("--outputs", outputs or (), chosen_inputs)
    if finished := bool(chosen_inputs and chosen_outputs):
        _checked(options | {"inputs": chosen_inputs, "outputs": chosen_outputs})
    if out.is_file() and not force and not out.read_bytes().startswith(_DRAFT.encode()):
        raise TwinpaceError(f"{out} exists. Give --force to replace it, or another name with --out.")
    request = Request(None, time, timezone, checked.history)
    text = plant_yaml(
        found, checked.name, chosen_inputs, chosen_outputs, checked.sample_time if sample_time else None, request
    )
    write_file(out, (text if finished else _DRAFT + text).encode())
    following = f"twinpace-train fit {out} {' '.join(map(str, data))} --out model"
    console.out.print(f"Wrote {out}. Next: {following if finished else 'run this again with --inputs and --outputs.'}")


def _checked(options: dict[str, Any]) -> "Plant":
    from pydantic import ValidationError

    from twinpace.settings.plant import Plant

    try:
        return Plant.model_validate(options)
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{str(fault['loc'][-1]).replace('_', '-')}: " if fault["loc"] else ""
        raise TwinpaceError(option + fault["msg"].removeprefix("Value error, ")) from None


def _table(found: "Survey") -> "Table":
    from twinpace.history.signal_stats import GOOD, HIGH, LOW, READINGS
    from twinpace.settings.duration import format_duration
    from twinpace_train.text_table import Table, figure

    rows, remarks = [], []
    for name, census in found.signals.items():
        tally, spacing = census.tally, census.spacing(0.5)
        rate = [format_duration(round(seconds, 0 if seconds > 10 else 3)) for seconds in (spacing, census.spacing(1.0))]
        counts = f"{tally[GOOD]:,.0f}", f"{tally[READINGS] - tally[GOOD]:,.0f}"
        rows.append(
            [name, *counts, figure(tally[LOW], ".6g"), figure(tally[HIGH], ".6g"), *(rate if found.time else "--")]
        )
        remarks += [f"'{name}' {suspicion}." for suspicion in census.suspicions()]
    header = ["signal", "readings", "bad", "lowest", "highest", "every", "longest gap"]
    return Table(f"Signals in {', '.join(file.path.name for file in found.files)}", header, rows, "\n".join(remarks))
