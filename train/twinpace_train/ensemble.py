"""Steps 1 to 3 of the paper: start an ensemble, add a member to it, and calibrate it."""

from collections.abc import Mapping, Sequence

import numpy as np

from twinpace.bundle import Bundle
from twinpace.bundle.contents import CALIBRATION, sha256
from twinpace.bundle.manifest import FORMAT, MAX_MEMBERS, Manifest, Member
from twinpace.bundle.packing import grouped, named, pack_arrays, unpack_arrays
from twinpace.errors import TwinpaceError
from twinpace.monitor.chart import UCL
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace.slow.equations import Weights, merged
from twinpace.slow.mixing import Scaling
from twinpace_train.calibration import Trained, calibrate
from twinpace_train.member_data import pack_recordings
from twinpace_train.members import export
from twinpace_train.members.committee import random_weights, rescaled
from twinpace_train.members.training import Progress, adapt, held_out_answers, held_out_error, train
from twinpace_train.members.training_set import TrainingSet, cleaned, lay_out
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


def _with_new_member(
    plant: Plant,
    older: Ensemble | None,
    teacher: Ensemble | None,
    recordings: Sequence[Recording],
    progress: Progress | None,
) -> Ensemble:
    data = cleaned(plant, recordings)
    training_set = lay_out(plant, data)
    members, files = (list(older.bundle.manifest.members), dict(older.bundle.files)) if older else ([], {})
    seed, steps = plant.training.seed + len(members), plant.training.steps
    if teacher and plant.method != "paper":
        committee = adapt(training_set, _nearest_start(teacher, training_set), steps, seed, progress)
    else:
        start = random_weights(
            training_set.u.shape[1], plant.training.units, training_set.y.shape[1], np.random.default_rng(seed)
        )
        committee = train(training_set, start, steps, seed, progress)

    graph = export.graph(merged(committee))
    reference = export.verified(graph, committee, training_set.u)
    name = f"member-{max((int(member.network[7:-5]) for member in members), default=0) + 1}"
    files[f"{name}.onnx"] = graph
    files[f"{name}.npz"] = pack_arrays(
        named("scaling", training_set.scaling) | named("weights", committee) | named("reference", reference)
    )
    member = Member(
        network=f"{name}.onnx",
        arrays=f"{name}.npz",
        samples=training_set.samples,
        held_out_fit=mean_fit(training_set.y.astype(float), held_out_answers(training_set, committee)),
        input_ucl=1.0,
        data=sha256(pack_recordings(data)),
    )
    return _assembled(plant, [*members, member], files, [*(older.data if older else ()), data])


def _nearest_start(teacher: Ensemble, training_set: TrainingSet) -> Weights:
    """The weights of the member that does best on the new data, so that the new one keeps what that one knows.

    Each is tried as it is, and in the new data's units, which suits a plant that behaves alike around another level.
    """
    members = [_trained(member, (), teacher.bundle.files) for member in teacher.bundle.manifest.members]
    starts = [rescaled(member.committee, member.scaling, training_set.scaling) for member in members]
    starts += [member.committee for member in members]
    return min(starts, key=lambda start: held_out_error(training_set, start))


def _trained(member: Member, data: Sequence[Recording], files: Mapping[str, bytes]) -> Trained:
    arrays = unpack_arrays(files[member.arrays])
    return Trained(grouped("weights", Weights, arrays), grouped("scaling", Scaling, arrays), data)


def _assembled(
    plant: Plant, members: Sequence[Member], files: Mapping[str, bytes], data: Sequence[tuple[Recording, ...]]
) -> Ensemble:
    calibration = calibrate(plant, [_trained(*own, files) for own in zip(members, data, strict=True)])
    manifest = Manifest(
        format=FORMAT,
        version=1,
        plant=plant,
        members=tuple(
            member.model_copy(update={"input_ucl": float(calibration[f"input_chart.{number}.limits"][UCL])})
            for number, member in enumerate(members)
        ),
        error_ucl=float(calibration["error_chart.limits"][UCL]),
        files={},
    )
    kept = {name: files[name] for member in members for name in (member.network, member.arrays)}
    return Ensemble(Bundle.sealed(manifest, kept | {CALIBRATION: pack_arrays(calibration)}), tuple(data))
