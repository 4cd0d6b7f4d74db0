"""A bundle's free run over whole recordings, without the fast model and the monitor."""

from twinpace.bundle import Bundle
from twinpace.screening.screen import Screen, Screened
from twinpace.signals.recording import Recording
from twinpace.slow.ensemble import Run
from twinpace.slow.loading import load_slow_model


class FreeRunner:
    def __init__(self, bundle: Bundle) -> None:
        self.screen, self.slow = Screen.calibrated(bundle.plant, bundle.calibration()), load_slow_model(bundle)
        self.output_spread = self.screen.limits.habits.spread[len(bundle.plant.inputs) :]

    def run(self, recording: Recording) -> tuple[Screened, Run]:
        """What a new twin would believe of ``recording``, and give as ``slow``."""
        screened = self.screen.over(recording)
        return screened, self.slow.free_run(screened.fed, recording.time)
