"""How the server's loop is doing, in memory that it shares with the console's process."""

import ctypes
import time
from multiprocessing.sharedctypes import RawValue

_STALLED = 60.0


class Vitals(ctypes.Structure):
    _fields_ = (
        ("alive", ctypes.c_double),  # when the loop last turned, on the monotonic clock
        ("connected", ctypes.c_bool),
        ("store_failing", ctypes.c_bool),
        ("receivers_failing", ctypes.c_int64),
        ("queued", ctypes.c_int64),
        ("training", ctypes.c_int64),
        ("acknowledged", ctypes.c_int64),
        ("malformed", ctypes.c_int64),
        ("notified", ctypes.c_int64),
    )

    @classmethod
    def shared(cls) -> "Vitals":
        vitals = RawValue(cls)
        vitals.alive = time.monotonic()
        return vitals

    def problems(self) -> list[str]:
        """They name no plant, address or file, so anyone may read them."""
        found = {
            "the server's loop has stalled": time.monotonic() - self.alive > _STALLED,
            "the server is not connected to its broker": not self.connected,
            "the store cannot be written": self.store_failing,
            "notifications cannot be delivered": self.receivers_failing,
        }
        return [text for text, present in found.items() if present]
