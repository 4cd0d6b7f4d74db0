"""One member's ONNX graph in onnxruntime."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import onnxruntime

from twinpace.signals.arrays import Singles

TOLERANCE = 1e-3  # in standard deviations of an output; processors differ by about 1e-6


class Reference(NamedTuple):
    """What the network gave on the workstation, from a zero state."""

    u: Singles  # (time, batch, inputs)
    y: Singles  # (time, batch, outputs)


class Network:
    """u (time, batch, inputs), state (1, batch, states) → y (time, batch, outputs), next_state. All are float32."""

    def __init__(self, graph: bytes) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = options.enable_cpu_mem_arena = False  # they cost a step more than they save
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ValueError(f"onnxruntime refuses a network ({error})") from None
        self.states = int(self._session.get_inputs()[1].shape[2])

    def run(self, u: Singles, state: Singles) -> tuple[Singles, Singles]:
        y, next_state = self._session.run(None, {"u": u, "state": state})
        return y, next_state

    def check(self, reference: Reference) -> None:
        try:
            y, _ = self.run(reference.u, np.zeros((1, reference.u.shape[1], self.states), np.float32))
        except Exception as error:
            raise ValueError(f"a network does not run ({error})") from None
        if y.shape != reference.y.shape or not np.allclose(y, reference.y, rtol=TOLERANCE, atol=TOLERANCE):
            raise ValueError("a network does not reproduce its reference vectors")

    def stepper(self, u: Singles, state: Singles, y: Singles, next_state: Singles) -> Callable[[], None]:
        binding = self._session.io_binding()
        for bind, name, vector in (
            (binding.bind_input, "u", u),
            (binding.bind_input, "state", state),
            (binding.bind_output, "y", y),
            (binding.bind_output, "next_state", next_state),
        ):
            bind(name, "cpu", 0, np.float32, (1, 1, len(vector)), vector.ctypes.data)
        return partial(self._session.run_with_iobinding, binding)
