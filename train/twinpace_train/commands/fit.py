"""``twinpace-train fit`` and ``add``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.commands.reading import From, Model, Until, period_of, read_data, tell
from twinpace.errors import TwinpaceError
from twinpace.system import console
from twinpace.system.progress import progress_bar

if TYPE_CHECKING:
    from twinpace.settings.plant import Plant
    from twinpace.signals.recording import Recording
    from twinpace_train.model_folder import Ensemble

_NOTABLE = 0.01  # of a signal's values, left out by screening
_IF_REAL = "If they are real, give its range under 'plausible:' in plant.yaml, and run fit again."
_ADVICE = {
    "missing": "They are mainly too large to be measurements. Check how the files were exported.",
    "spike": "They are mainly spikes, which the next sample did not confirm. Check the sensor and its wiring.",
    "frozen": "They are mainly frozen: one value repeats while other signals move. Check the sensor and its logging.",
    "stand-in": f"They mainly look like a code for 'no value'. {_IF_REAL}",
    "implausible": f"They are mainly implausible. {_IF_REAL}",
}

Data = Annotated[list[Path], typer.Argument(help="History files: CSV in any usual form, xlsx or Parquet.")]


def fit(
    plant: Annotated[Path, typer.Argument(help="plant.yaml, which 'init' can write.")],
    data: Data,
    out: Annotated[Path, typer.Option(help="The model folder. If it has versions, they are kept.")],
    seed: Annotated[int | None, typer.Option(min=0, max=2**31 - 1, help="In place of training.seed.")] = None,
    start: From = None,
    until: Until = None,
) -> None:
    """Train a new ensemble of one member, and write it as the model's next version."""
    from twinpace.settings.plant import Plant
    from twinpace.settings.yaml_file import read_settings

    settings = read_settings(plant, Plant)
    if seed is not None:
        settings = settings.model_copy(update={"training": settings.training.model_copy(update={"seed": seed})})
    history = read_data(data, settings, period_of(start, until), training=True)

    from twinpace_train import ensemble
    from twinpace_train.model_folder import check_destination

    check_destination(out)
    with _about(data), progress_bar("Training", lines=5) as progress:
        trained = ensemble.fit(history.plant, history.recordings, progress)
    _save(trained, out, history.recordings)


def add(model: Model, data: Data, start: From = None, until: Until = None) -> None:
    """Train one more member, calibrate the charts on all members' data, and write the next version."""
    from twinpace_train import ensemble
    from twinpace_train.model_folder import load_ensemble, model_of

    older = load_ensemble(model)
    recordings = read_data(data, older.bundle.plant, period_of(start, until), training=True).recordings
    with _about(data), progress_bar("Training", lines=5) as progress:
        trained = ensemble.extend(older, recordings, progress)
    _save(trained, model_of(model), recordings)


@contextmanager
def _about(data: list[Path]) -> Iterator[None]:
    try:
        yield
    except TwinpaceError as error:
        raise TwinpaceError(f"{', '.join(map(str, data))}: {error}") from None


def screening_warnings(plant: "Plant", read: Sequence["Recording"]) -> list[str]:
    """One for each signal that lost more than a few of its values to screening, with advice for the main cause."""
    import numpy as np

    from twinpace.screening.status import NAMES
    from twinpace_train.calibration.screening import losses

    present = np.sum([np.isfinite(np.hstack([one.u, one.y])).sum(axis=0) for one in read], axis=0)
    return [
        f"screening left {lost.sum():,} of the {had:,} values of '{name}' ({lost.sum() / had:.1%}) out of training. "
        + _ADVICE[NAMES[lost.argmax()]]
        for name, had, lost in zip(plant.signals, present, losses(plant, read), strict=True)
        if lost.sum() > _NOTABLE * had
    ]


def _save(trained: "Ensemble", model: Path, read: Sequence["Recording"]) -> None:
    from twinpace_train.calibration.excitation import excitation
    from twinpace_train.ensemble import members_of
    from twinpace_train.model_folder import save_ensemble

    path, members = save_ensemble(trained, model), trained.bundle.manifest.members
    fit = members[-1].held_out_fit
    console.out.print(
        f"Wrote {path}. Member {len(members)} learnt from {members[-1].samples:,} samples"
        + ("." if fit is None else f"; its free-run FIT on held-out data is {fit:.1f}.")
    )
    recipe = members_of(trained.bundle)[-1].recipe
    path_words = f", with a linear path of order {recipe.linear_states}" if recipe.linear_states else ""
    console.out.print(f"Its recipe is 'training: {recipe.as_settings()}'{path_words}.")
    tell([], screening_warnings(trained.bundle.plant, read))
    tell([], excitation(trained.bundle, len(members) - 1).warnings)
    if members[-1].samples < 4 * (batch := trained.bundle.plant.batch_samples):
        console.err.print(
            f"warning: with under four batches of {batch:,} samples, expect false alarms. Seven are usual."
        )
    if fit is not None and fit < 20:
        console.err.print("warning: the inputs explain little of the outputs. Is an input, or a calendar, missing?")
