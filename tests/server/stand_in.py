"""What a gateway would send, for tests that need no twin. Its model is the frozen one, so nothing is trained."""

import time
from pathlib import Path

from twinpace.bundle import read_bundle
from twinpace.link.messages import AlarmChange, Alert, Finding, PlantStatus, Signal, Status, new_id
from twinpace.link.signing import new_key_pair
from twinpace.link.topics import Topics

MODEL = Path(__file__).parents[1] / "frozen" / "v1" / "model"
DIGESTS = {version: read_bundle(MODEL / f"{version:04}").digest for version in (1, 2, 3)}


def settings_in(folder, **more):
    (folder / "key").write_bytes(new_key_pair()[0])
    return {"key": folder / "key", "models": [MODEL], "store": folder / "store"} | more


def status(version=1, plant="tank", upload="always", **more):
    own = {"digest": DIGESTS.get(version), "newest": version, "last_sample": time.time()} | more
    return Status(online=True, upload=upload, plants=(PlantStatus(plant=plant, version=version, **own),))


def finding(verdict, message="", **more):
    own = {"time": time.time(), "version": 1, "digest": DIGESTS[1], "message": message or f"It is {verdict}."}
    return Finding(verdict=verdict, **own | more)


def alert(verdict):
    return Alert(id=new_id(), finding=finding(verdict), recovered=verdict == "in_control")


def alarm(state, message="outlet +3", onset=1.7e9, name="outlet"):
    signals = (Signal(name=name, chart="error", share=1.0, shift=3.0),)
    return AlarmChange(
        id=new_id(), state=state, time=onset + 900, onset=onset, version=1, message=message, signals=signals
    )


def topic_of(message, gateway="north", plant="tank"):
    return Topics().status(gateway) if message.kind == "status" else Topics().up(gateway, plant, message.kind)
