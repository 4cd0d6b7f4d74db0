"""The periods that the monitor has called faulty. Nothing is learnt from them."""

from collections.abc import Sequence

from pydantic import BaseModel

from twinpace.link.messages import Finding

_KINDS = ("sensor_fault", "plant_changed")
_KEPT = 200
_MOST_NAMED = 8  # a verdict that names this many sensors may have left some out


class Fault(BaseModel):
    kind: str
    onset: float
    until: float
    signals: list[str] | None  # None for all
    open: bool = True  # no later batch has been heard to be free of it


def noted(faults: Sequence[Fault], finding: Finding, *, recovered: bool = False) -> list[Fault]:
    """With one more verdict. Those before a recovery can be lost, so a fault that is still open lasts until then."""
    closed, lasting = [own for own in faults if not own.open], [own for own in faults if own.open]
    if finding.verdict == "insufficient_data":
        return list(faults)
    if finding.verdict not in _KINDS:
        until = {"until": finding.time} if recovered else {}
        return closed + [own.model_copy(update={"open": False} | until) for own in lasting]
    names = sorted(signal.name for signal in finding.signals)
    fault = Fault(
        kind=finding.verdict,
        onset=finding.time if finding.onset is None else finding.onset,
        until=finding.time,
        signals=names if finding.verdict == "sensor_fault" and 0 < len(names) < _MOST_NAMED else None,
    )
    others = [own for own in lasting if (own.kind, own.onset, own.signals) != (fault.kind, fault.onset, fault.signals)]
    # Each verdict says anew which sensors are at fault. A change of the plant can go on unseen behind one.
    ended = [own.model_copy(update={"open": False, "until": max(own.until, fault.onset)}) for own in others]
    others = [own if own.kind == "plant_changed" else over for own, over in zip(others, ended, strict=True)]
    return [*closed, *others, fault][-_KEPT:]


def lasting_until(faults: Sequence[Fault], time: float) -> tuple[Fault, ...]:
    """A fault that has not been heard to end may still be there."""
    return tuple(own.model_copy(update={"until": max(own.until, time)}) if own.open else own for own in faults)
