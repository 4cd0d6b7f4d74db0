"""The plant.yaml that reads surveyed files, with the preparation that their data calls for."""

import json
import re
from collections.abc import Iterator, Sequence

from twinpace.history.samples.suspicions import is_aliased, is_counter, stand_ins
from twinpace.history.text.cell_tokens import meaning
from twinpace.settings.duration import format_duration
from twinpace_train.survey import Survey

_YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


def advice(found: Survey, name: str, sample_time: float) -> Iterator[tuple[str, str]]:
    """What only the user can decide about a signal: a line for history.signals, and the reason for it."""
    stats = found.signals[name]
    if is_counter(stats, name):
        yield "rate_per: 1h", "only rises, like a cumulative counter, and a model needs its rate"
    elif found.time and stats.spacing(0.5) and name not in found.states:
        every = format_duration(round(stats.spacing(0.5), 3))
        if 2 * stats.spacing(0.5) <= 1.01 * sample_time:
            yield "average: true", f"is logged every {every}, and a sample takes one reading unless it takes their mean"
        elif sample_time < 60 and is_aliased(stats, 300):
            yield (
                "average: true",
                f"moves fast at {every}, so with a longer sample_time it needs the mean of its readings",
            )


def numbered(words: Sequence[str]) -> str:
    """A line for history.signals. Switches keep their 0 and 1, and other words follow in the order of the alphabet."""
    known = {word: int(value) for word in words if (value := meaning(word).value) in (0, 1)}
    others = sorted((word for word in words if word not in known and re.search(r"[^\s\d.,+-]", word)), key=str.casefold)
    numbers = known | {word: number for number, word in enumerate(others, start=2 if known else 0)}
    return f"states: {{{', '.join(f'{quoted(word)}: {number}' for word, number in numbers.items())}}}"


def plant_yaml(
    found: Survey, name: str, inputs: Sequence[str], outputs: Sequence[str], sample_time: float | None
) -> str:
    chosen, timezone = [*inputs, *outputs], found.request.timezone
    step = sample_time or found.sample_time(chosen or list(found.signals))
    guessed = "" if found.time or sample_time else " (a guess: the data has no times)"
    lines = [f"name: {quoted(name)}", f"sample_time: {format_duration(step)}  # readings are put on this grid{guessed}"]
    if found.time:
        zone = f"timezone: {timezone}" if timezone else "# timezone: Europe/Berlin"
        time = found.time[0] if len(found.time) == 1 else found.time
        lines += [f"time: {_written(time)}", f"{zone}  # of times written without an offset; UTC if left out"]
    for key, remark, own in (
        ("inputs", "What drives the plant: setpoints, loads, weather.", inputs),
        ("outputs", "What the model predicts.", outputs),
    ):
        lines += ["", f"# {remark}", f"{key}:", *(f"  - {quoted(signal)}" for signal in own)]
    if rest := [signal for signal in found.signals if signal not in chosen]:
        lines += ["", "# Also in the data:", *(f"#  - {quoted(signal)}" for signal in rest)]
    lines += ["", "history:", *_reading_lines(found), "  signals:"]
    for signal in chosen or found.signals:
        lines += _signal_lines(found, signal, step, active=bool(chosen))
    lines += ["    # power: {formula: flow * (supply - return), scale: 1.16}  # a signal worked out from others"]
    if found.time:
        lines += ["  # exclude: [{from: 2024-07-01, until: 2024-07-15}]  # periods to leave out of training"]
        lines += ["", "# For a plant that follows a timetable:", "# calendar: [time_of_day, day_of_week]"]
    lines += ["", "# monitor:", "#   false_alarm_every: 365d"]
    return "\n".join(lines) + "\n"


def _reading_lines(found: Survey) -> list[str]:
    settings = found.request.settings
    lines = [f"  {key}: {_written(value)}" for key, value in settings.model_dump(exclude_defaults=True).items()]
    if not settings.date_order and (order := next((clock.order for clock in found.files[0].clocks), None)):
        lines.append(f"  date_order: {order}  # for later files whose dates leave it open")
    local = [file for file in found.files if any(clock.local for clock in file.clocks)]
    if local and len({tuple(file.readers) for file in found.files}) > 1 and not settings.timezones:
        lines.append(f"  # timezones: {_written({local[-1].path.name: 'UTC'})}  # for a file in another zone")
    return lines


def _signal_lines(found: Survey, name: str, sample_time: float, *, active: bool) -> list[str]:
    """What is sure is set, and the rest is a comment."""
    settled, open_lines = list[str](), [f"{line}  # {reason}" for line, reason in advice(found, name, sample_time)]
    if name in found.states:
        line = f"{numbered(found.states[name])}  # choose numbers that are in a meaningful order"
        # Among measurements, a word more likely reports a fault.
        only_words = not found.signals[name]["good"] or any(meaning(word).known for word in found.states[name])
        (settled if only_words else open_lines).append(line)
    sure, every = found.sure_stand_ins(name), [one.value for one in stand_ins(found.signals[name])]
    if sure:
        settled.append(f"missing: {sure}  # these look like a logger's codes for missing; remove any that is real")
    if every != sure:
        open_lines.append(f"missing: {every}  # if the sensor gives this when it is dead")
    if not active:
        settled, open_lines = [], [*settled, *open_lines]
    lines = [*(f"      {line}" for line in settled), *(f"      # {line}" for line in open_lines)]
    return [f"    {'' if active else '# '}{quoted(name)}:", *lines] if lines else []


def _written(value: object) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{quoted(key)}: {_written(own)}' for key, own in value.items())}}}"
    return f"[{', '.join(map(_written, value))}]" if isinstance(value, list | tuple) else quoted(str(value))


def quoted(text: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w./-]*", text) and text.lower() not in _YAML_WORDS
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
