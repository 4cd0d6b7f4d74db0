"""The report's section on step responses: for each member a grid of small charts, by output and input."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twinpace.bundle import Bundle
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace_train.calibration.excitation import excitation
from twinpace_train.members.member import TrainedMember
from twinpace_train.members.step_response import BAND, StepResponse, step_test
from twinpace_train.templates import render

_MOST_CHARTS = 1500  # on a page; beyond it the weaker responses get their figures only
_WIDTH, _HEIGHT = 140, 44
_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 0.001))


def step_section(bundle: Bundle, evaluated: Sequence[Recording]) -> str:
    """HTML. The charts of one output share their vertical scale."""
    plant, members = bundle.plant, []
    for index, entry in enumerate(bundle.manifest.members):
        member, excited = TrainedMember.load(bundle.files[entry.arrays]), excitation(bundle, index, evaluated)
        test = step_test(member, excited.centre, excited.spread)
        peaks = np.array([[np.abs(response.curves).max() for response in own] for own in test.responses])
        least = np.sort(peaks / member.scaling.y_scale, axis=None)[-(_MOST_CHARTS // len(bundle.manifest.members)) :][0]
        rows = []
        for j, responses in enumerate(zip(*test.responses, strict=True)):
            values = np.concatenate([[0.0], *(response.curves.ravel() for response in responses)])
            drawn = peaks[:, j] / member.scaling.y_scale[j] >= least
            cells = [
                _cell(response, plant.sample_time, (values.min(), values.max()) if own else None)
                for response, own in zip(responses, drawn, strict=True)
            ]
            rows.append((plant.outputs[j], test.y[j], cells))
        columns = list(zip(plant.inputs, test.u, test.steps, excited.doubtful, strict=True))
        members.append({"columns": columns, "rows": rows, "warnings": excited.warnings})
    return render(
        "step_responses.html",
        members=members,
        version=bundle.version,
        calendar=plant.calendar,
        band=round(100 * BAND),
        width=_WIDTH,
        height=_HEIGHT,
    )


def _cell(response: StepResponse, sample_time: float, extent: tuple[float, float] | None) -> dict[str, Any]:
    gain, lowest, highest = map(_digits, (response.gain, response.fold_gains.min(), response.fold_gains.max()))
    cell: dict[str, Any] = {"gain": gain, "lowest": lowest, "highest": highest, "times": "", "chart": None}
    if response.delay is None:
        return cell
    settling = response.settling
    settles = "does not settle" if settling is None else f"settles in {_rounded(settling * sample_time)}"
    cell["times"] = f"delay {_rounded(response.delay * sample_time)}, {settles}"
    if extent:
        low, high = extent
        x = np.append(0.0, _WIDTH * response.samples / response.samples[-1])

        def points(changes: Floats) -> list[str]:
            y = _HEIGHT * (high - np.append(0.0, changes)) / (high - low)
            return [f"{across:.0f} {down:.1f}" for across, down in zip(x, y, strict=True)]

        cell["chart"] = {
            "zero": f"{_HEIGHT * high / (high - low):.1f}",
            "line": " ".join(points(response.curves.mean(axis=0))),
            "band": " ".join(points(response.curves.max(axis=0)) + points(response.curves.min(axis=0))[::-1]),
            "span": _rounded(response.samples[-1] * sample_time),
        }
    return cell


def _rounded(seconds: float) -> str:
    """In the largest unit of which there are two."""
    unit, length = next((own for own in _UNITS if seconds >= 2 * own[1]), _UNITS[-1])
    return f"{_digits(seconds / length)} {unit}" if seconds else "0"


def _digits(value: float) -> str:
    """Three of them, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"
