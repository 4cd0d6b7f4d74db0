"""Whether a plant is being predicted and, if it is not, which tag or topic is at fault."""

import logging
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from twinpace.gateway.assembly.clock_state import ARRIVAL
from twinpace.gateway.runner import Runner

log = logging.getLogger(__name__)

_SILENT_SAMPLES = 3  # without a prediction, or without an output, before that is said
_MOST_NAMED = 5
_SAY_AGAIN = 600.0  # seconds before the log repeats a fault that comes and goes


class Diagnosis(NamedTuple):
    """Sentences, each under a key that stays while its cause does. With warnings alone, the plant is predicted."""

    problems: dict[str, str]
    warnings: dict[str, str]


def diagnose(runner: Runner) -> Diagnosis:
    """It changes nothing, and may be called from any thread."""
    journal, tags, count = runner.journal, runner.source.tags, len(runner.assembler.raw_inputs)
    missing, problems = dict(journal.state.missing), {}
    inputs = [signal for signal, name in enumerate(tags.raw[:count]) if name in missing]
    if stopped := _standstill(runner, inputs):
        problems["predictions"] = stopped
    if journal.unpublished.refused:
        problems["publishing"] = "the broker refuses the predictions. Check its access list and its size limit."
    if journal.failing:
        problems["state"] = f"the state cannot be saved ({journal.failing})"

    warnings = _clocks(runner) | _doubtful_tags(runner)
    # A source's fault that leaves every input in place does not stop the predictions.
    lost = any(signal < count for signal in runner.assembler.lost)
    (problems if stopped or inputs or lost else warnings).update(runner.source.faults())
    if inputs and not stopped:
        # The model holds a missing input for a few samples. One that has been renamed will not come back.
        renamed = any(tags.successor(signal) for signal in inputs[:_MOST_NAMED])
        (problems if renamed else warnings)["inputs"] = _absences(runner, inputs)
    outputs = [signal for signal, name in enumerate(tags.raw[count:], count) if missing.get(name, 0) >= _SILENT_SAMPLES]
    if outputs:
        warnings["outputs"] = _absences(runner, outputs)
    if not stopped and (silence := _silence(runner)):
        warnings["silence"] = silence
    # A spike is over before anyone could act on it.
    if not stopped and (doubts := _unbelieved(runner, runner.plant.signals, ignore="spike")):
        warnings["unbelieved"] = doubts
    return Diagnosis(problems, warnings)


def _standstill(runner: Runner, missing: list[int]) -> str | None:
    state, plant, samples = runner.journal.state, runner.plant, runner.assembler.samples
    inputs, doubts = range(len(runner.assembler.raw_inputs)), _unbelieved(runner, plant.inputs)
    if state.last_heard is None:
        said, missing = "no prediction yet", sorted(samples.unheard(frozenset(inputs)))
    elif (silence := time.time() - state.last_heard) > _SILENT_SAMPLES * plant.sample_time + runner.assembler.wait:
        said, missing = f"no sample for {silence:.0f} s", list(inputs)
    elif state.answered:
        return None
    elif missing or doubts:
        said = f"the predictions are empty. {doubts}".rstrip(". ")
    else:
        return "the predictions are empty for a few more samples, while the model settles after a loss of inputs."
    fault = f" The last {runner.source.tags.fault}" if runner.source.tags.fault else ""
    return f"{said}. {_absences(runner, missing)}{fault}".strip()


def _silence(runner: Runner) -> str | None:
    """Plain MQTT does not tell a plant at rest from a publisher that has died."""
    state, clock = runner.journal.state, runner.assembler.clock.state
    if not runner.settings.topics or state.last_sample is None or clock.newest is None:
        return None
    if (silence := state.last_sample - clock.newest) < _SILENT_SAMPLES * runner.plant.sample_time:
        return None
    return (
        f"nothing has come on {runner.source.origin} for {silence:.0f} s, so the predictions rest on held values. "
        "Unless the plant stands still, check what publishes there."
    )


def _absences(runner: Runner, signals: list[int]) -> str:
    tags, samples, sentences = runner.source.tags, runner.assembler.samples, []
    stale = runner.journal.state.counts["messages.stale"]
    for signal in signals[:_MOST_NAMED]:
        name, tag = tags.raw[signal], tags.names[signal]
        subject = f"The tag '{tag}'" + (f" of '{name}'" if name != tag else "")
        if signal in tags.unreadable:
            sentences.append(f"{subject} has the value {tags.unreadable.get(signal)}, which is not a number.")
        elif signal in tags.bad:
            sentences.append(f"{subject} has bad quality.")
        elif successor := tags.successor(signal):
            sentences.append(f"{subject} does not come. Is it now '{successor}'? Then name that under 'tags:'.")
        elif signal in samples.repeating and not samples.max_age(signal):
            sentences.append(f"{subject} repeats an old time. Check its clock, or set 'max_age:' if it is unchanged.")
        elif signal in samples.late:
            sentences.append(f"{subject} comes after its sample is taken. Check its clock, or raise 'wait:'.")
        elif signal in runner.assembler.lost:
            sentences.append(f"{subject} may have changed unheard, and has not been sent since.")
        elif stale and samples.latest[signal] == -math.inf and signal in tags.feeders and not samples.max_age(signal):
            sentences.append(f"{subject} has only an old value. If it is sent on change, set 'max_age:'.")
        else:
            sentences.append(f"{subject} has no good value.")
    if len(signals) > _MOST_NAMED:
        sentences.append(f"{len(signals) - _MOST_NAMED} more are missing.")
    return " ".join([*sentences, f"The source is {runner.source.origin}."]) if signals else ""


def _unbelieved(runner: Runner, signals: Sequence[str], ignore: str = "") -> str:
    """The signals whose readings have all come, and which the model has not used all the same."""
    state, history, tags, sentences = runner.journal.state, runner.plant.history, runner.source.tags, []
    for name, status in state.unbelieved.items():
        if name not in signals or status == ignore:
            continue
        raw = history.sources([name])
        if status == "missing" and (not history.of(name).formula or any(own in state.missing for own in raw)):
            continue
        named = ", ".join(repr(tags.names[tags.raw.index(own)]) for own in raw[:_MOST_NAMED])
        if status == "missing":
            sentences.append(f"The formula of '{name}' gives no number. Check {named}.")
        else:
            sentences.append(f"'{name}' is not believed ({status}). Check the sensor and the unit of {named}.")
    return " ".join(sentences[:_MOST_NAMED])


def _doubtful_tags(runner: Runner) -> dict[str, str]:
    """These have values, which may be the wrong ones."""
    tags, found = runner.source.tags, dict[str, str]()
    for signal, tag in enumerate(tags.names):
        if len(found) == _MOST_NAMED:
            break
        if len(tags.feeders.get(signal, ())) > 1:
            found[f"tag {tag}"] = tags.ambiguity(signal)
        elif runner.assembler.samples.max_age(signal) and (successor := tags.successor(signal, settled=True)):
            found[f"tag {tag}"] = f"the tag '{tag}' is held, and has not come since '{successor}' did. Was it renamed?"
    return found


def _clocks(runner: Runner) -> dict[str, str]:
    clock, found = runner.assembler.clock, {}
    for device, offset, corrected in list(clock.offsets())[:_MOST_NAMED]:
        whose = "this machine's times" if device == ARRIVAL else f"the times on {device}"
        cure = "They are corrected by that" if corrected else "They are not believed"
        remedy = "Set that clock right" + (" or, if the messages are only delayed, raise 'wait:'" if offset < 0 else "")
        found[f"clock {device}"] = f"{whose} are {_distance(offset)} the plant's. {cure}. {remedy}."
    state = clock.state
    for device, lag in list(state.lags.items())[:_MOST_NAMED]:
        found[f"lag {device}"] = (
            f"the times on {device} are {_distance(-lag.seconds)} the plant's, and samples wait for them. "
            "Check that clock and that link."
        )
    if state.leader and not state.racing and abs(state.skew or 0) > runner.plant.sample_time + clock.tolerance:
        found["clock"] = (
            f"the plant's time, last from {state.leader}, is {_distance(state.skew or 0)} this machine's. "
            "Predictions carry the plant's time."
        )
    return found


def _distance(offset: float) -> str:
    return f"{abs(offset):.{0 if abs(offset) >= 10 else 1}f} s {'ahead of' if offset > 0 else 'behind'}"


class FaultLog:
    """Says when a problem or a warning begins and when it ends, without filling the log if it comes and goes."""

    def __init__(self) -> None:
        self._said: dict[str, float] = {}
        self._open: dict[str, str] = {}

    def update(self, faults: dict[str, str], monotonic: float) -> None:
        """Faults that differ only in their numbers are the same."""
        present = {key + "".join(c for c in text if not c.isdigit()): (key, text) for key, text in faults.items()}
        self._said = {
            same: when for same, when in self._said.items() if monotonic < when + _SAY_AGAIN or same in present
        }
        for same, (key, text) in present.items():
            if same not in self._said:
                self._said[same], self._open[key] = monotonic, text
                log.warning("%s", text)
        for key in self._open.keys() - faults.keys():
            log.info("no longer so: %s", self._open.pop(key).partition(". ")[0])
