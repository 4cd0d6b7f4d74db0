"""``twinpace-train init``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinpace.commands.reading import From, Until, check_output, period_of, tell
from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.atomic import write_file
from twinpace.system.progress import progress_bar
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
    tag_column: Annotated[str | None, typer.Option(help="The columns that tell series apart, if not found.")] = None,
    value_column: Annotated[str | None, typer.Option(help="The column of a long file's values, if not found.")] = None,
    quality_column: Annotated[str | None, typer.Option(help="The column of quality flags, if not found.")] = None,
    repeated_times: Annotated[str | None, typer.Option(help="first or last: which of two values to keep.")] = None,
    start: Annotated[str | None, typer.Option(help="When a file without dates or years begins.")] = None,
    timezones: Annotated[list[str] | None, typer.Option(help="A file's own zone, as in 'weather*.csv=UTC'.")] = None,
    since: From = None,
    until: Until = None,
    report: Annotated[Path | None, typer.Option(help="Also plot each signal in this HTML file.")] = None,
) -> None:
    """Show the signals in history files, and write a plant.yaml for them."""
    from twinpace.history.request import Request
    from twinpace_train.plant_draft import plant_yaml
    from twinpace_train.survey import survey

    check_output("--out", out, [*data, report])
    check_output("--report", report, data)
    history: dict[str, Any] = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "start": start}
    history |= {"value_column": value_column, "quality_column": quality_column, "repeated_times": repeated_times}
    for key, given in (("columns", columns), ("good_quality", good_quality), ("tag_column", tag_column)):
        history[key] = None if given is None else given.split(",") if given else []
    history["timezones"] = dict(pair.rpartition("=")[::2] for pair in timezones or ())
    if "" in history["timezones"]:
        raise TwinpaceError("--timezones: give a file's name and its zone, as in 'weather*.csv=UTC'.")
    options: dict[str, Any] = {"name": name or data[0].name.partition(".")[0] or "plant", "timezone": timezone}
    options |= {"sample_time": sample_time or "5min", "history": {k: v for k, v in history.items() if v is not None}}
    checked, period = _checked({"inputs": ["u"], "outputs": ["y"]} | options), period_of(since, until)
    try:
        with progress_bar("Reading"):
            found = survey(data, Request(None, time, timezone, checked.history), period)
    except TwinpaceError as error:
        hint = " With init, give it as the option of that name, such as --date-order." * ("history." in str(error))
        raise TwinpaceError(f"{error}{hint}") from None
    remarks = _remarks(found, checked.sample_time if sample_time else found.sample_time(list(found.signals)))
    console.out.print(str(table := _table(found, remarks)))
    tell(found.report.lines(warn=False), found.report.lines(warn=True))

    # Whichever list is given by plain names goes first, so that the other's patterns take what is left.
    literal = [pattern for pattern in outputs or () if not set(pattern) & set("*?")]
    chosen_inputs = found.chosen("--inputs", inputs or (), found.chosen("--outputs", literal))
    chosen_outputs = found.chosen("--outputs", outputs or (), chosen_inputs)
    if finished := bool(chosen_inputs and chosen_outputs):
        _checked(options | {"inputs": chosen_inputs, "outputs": chosen_outputs})
    if report:
        from twinpace_train.survey_page import write_survey_page

        with progress_bar("Writing the report"):
            write_survey_page(report, found, table, remarks, [*chosen_inputs, *chosen_outputs])
        console.out.print(f"Wrote {report}.")
    if out.is_file() and not force and not out.read_bytes().startswith(_DRAFT.encode()):
        if report and not (inputs or outputs):
            return
        raise TwinpaceError(f"{out} exists. Give --force to replace it, or another name with --out.")
    text = plant_yaml(found, checked.name, chosen_inputs, chosen_outputs, checked.sample_time if sample_time else None)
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
        keys = [str(key) for key in fault["loc"] if key != "history"]
        option = f"--{keys[0].replace('_', '-')}: " if keys else ""
        raise TwinpaceError(option + fault["msg"].removeprefix("Value error, ")) from None


def _remarks(found: "Survey", sample_time: float) -> dict[str, list[str]]:
    """For each signal, what is suspect and what to do about it."""
    from twinpace.history.samples.suspicions import suspicions
    from twinpace_train.plant_draft import advice, numbered

    remarks = {}
    for name, stats in found.signals.items():
        own = suspicions(stats) if stats["good"] or name not in found.states else []
        own += [f"{why}: give it '{line}' under history.signals." for line, why in advice(found, name, sample_time)]
        if name in found.states:
            own.append(
                f"has words, which need a mapping to numbers under history.signals: {numbered(found.states[name])}."
            )
        remarks[name] = [f"'{name}' {remark}" for remark in own]
    return remarks


def _table(found: "Survey", remarks: dict[str, list[str]]) -> "Table":
    from twinpace.settings.duration import format_duration
    from twinpace_train.text_table import Table, figure

    rows = []
    for name, stats in found.signals.items():
        rate = [format_duration(round(gap, 0 if gap > 10 else 3)) for gap in (stats.spacing(0.5), stats.spacing(1.0))]
        counts = f"{stats['good']:,.0f}", f"{stats['readings'] - stats['good']:,.0f}"
        extremes = figure(stats.lowest, ".7g"), figure(stats.highest, ".7g")
        rows.append([name, *counts, *extremes, *(rate if found.time else "--")])
    header = ["signal", "readings", "bad", "lowest", "highest", "every", "longest gap"]
    note = "\n".join(remark for own in remarks.values() for remark in own)
    return Table(f"Signals in {', '.join(file.path.name for file in found.files)}", header, rows, note)
