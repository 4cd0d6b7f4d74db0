"""Steps 1 to 3 of the paper: start an ensemble, add a member to it, and calibrate it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from twinpace.bundle import Bundle
from twinpace.bundle.contents import CALIBRATION, sha256
from twinpace.bundle.manifest import FORMAT, MAX_MEMBERS, Manifest, MemberEntry
from twinpace.bundle.packing import Arrays, pack_arrays
from twinpace.errors import TwinpaceError
from twinpace.monitor.chart import UCL
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording
from twinpace_train.calibration.ensemble import calibrate
from twinpace_train.calibration.error_model import rehearsed_part
from twinpace_train.calibration.out_of_fold import OutOfFoldRun, out_of_fold
from twinpace_train.calibration.screening import cleaned
from twinpace_train.member_data import pack_recordings
from twinpace_train.members.member import TrainedMember
from twinpace_train.members.training import Progress
from twinpace_train.members.training_set import lay_out
from twinpace_train.method import method_of
from twinpace_train.model_folder import Ensemble


def fit(plant: Plant, recordings: Sequence[Recording], progress: Progress | None = None) -> Ensemble:
    """A new ensemble of one member."""
    return _with_new_member(plant, None, None, recordings, progress)


def extend(ensemble: Ensemble, recordings: Sequence[Recording], progress: Progress | None = None) -> Ensemble:
    """One more member. The others stay as they are, and the charts are calibrated anew on all members' data."""
    if len(ensemble.data) >= MAX_MEMBERS:
        raise TwinpaceError(f"the model has {MAX_MEMBERS} members, the most that it may have. Start anew with 'fit'.")
    return _with_new_member(ensemble.bundle.plant, ensemble, ensemble, recordings, progress)


def rebuild(ensemble: Ensemble, recordings: Sequence[Recording], progress: Progress | None = None) -> Ensemble:
    """A new ensemble of one member for a plant that has changed. Its training starts from what the old one knew."""
    return _with_new_member(ensemble.bundle.plant, None, ensemble, recordings, progress)


def retire(ensemble: Ensemble, index: int) -> Ensemble:
    members, data = list(ensemble.bundle.manifest.members), list(ensemble.data)
    del members[index], data[index]
    return _assembled(ensemble.bundle.plant, members, ensemble.bundle.files, data)


def recalibrated(ensemble: Ensemble, plant: Plant) -> Ensemble:
    """The same members under other settings for the same signals, such as another method or window."""
    return _assembled(plant, ensemble.bundle.manifest.members, ensemble.bundle.files, ensemble.data)


def members_of(bundle: Bundle) -> list[TrainedMember]:
    return [TrainedMember.load(bundle.files[entry.arrays]) for entry in bundle.manifest.members]


def next_name(entries: Sequence[MemberEntry]) -> str:
    return f"member-{max((int(entry.network[7:-5]) for entry in entries), default=0) + 1}"


def rehearsal(ensemble: Ensemble) -> list[OutOfFoldRun]:
    """What the fast model was given before its first sample."""
    bundle = ensemble.bundle
    return rehearsed_part(out_of_fold(bundle.plant, members_of(bundle), ensemble.data, bundle.calibration()))


def _with_new_member(
    plant: Plant,
    older: Ensemble | None,
    teacher: Ensemble | None,
    recordings: Sequence[Recording],
    progress: Progress | None,
) -> Ensemble:
    data = cleaned(plant, recordings)
    training_set = lay_out(plant, data)
    entries, files = (list(older.bundle.manifest.members), dict(older.bundle.files)) if older else ([], {})
    teachers = members_of(teacher.bundle) if teacher and method_of(plant).starts_from_older else []
    member = TrainedMember.trained(training_set, plant.training, plant.training.seed + len(entries), teachers, progress)

    name = next_name(entries)
    files[f"{name}.onnx"], files[f"{name}.npz"] = member.files(training_set)
    entry = MemberEntry(
        network=f"{name}.onnx",
        arrays=f"{name}.npz",
        samples=training_set.samples,
        held_out_fit=member.held_out_fit(training_set),
        input_ucl=1.0,
        data=sha256(pack_recordings(data)),
    )
    return _assembled(plant, [*entries, entry], files, [*(older.data if older else ()), data])


def _assembled(
    plant: Plant, entries: Sequence[MemberEntry], files: Mapping[str, bytes], data: Sequence[tuple[Recording, ...]]
) -> Ensemble:
    members = [TrainedMember.load(files[entry.arrays]) for entry in entries]
    inputs = [np.vstack([recording.u for recording in own]) for own in data]
    everything = [recording for own in data for recording in own]
    calibration = calibrate(plant, everything, inputs, partial(out_of_fold, plant, members, data))
    return Ensemble(sealed(plant, entries, files, calibration), tuple(data))


def sealed(plant: Plant, entries: Sequence[MemberEntry], files: Mapping[str, bytes], calibration: Arrays) -> Bundle:
    """A bundle of these members, whose graphs and arrays are among ``files``."""
    manifest = Manifest(
        format=FORMAT,
        version=1,
        plant=plant,
        members=tuple(
            entry.model_copy(update={"input_ucl": float(calibration[f"input_chart.{number}.limits"][UCL])})
            for number, entry in enumerate(entries)
        ),
        error_ucl=float(calibration["error_chart.limits"][UCL]),
        files={},
    )
    kept = {name: files[name] for entry in entries for name in (entry.network, entry.arrays)}
    return Bundle.sealed(manifest, kept | {CALIBRATION: pack_arrays(calibration)})
