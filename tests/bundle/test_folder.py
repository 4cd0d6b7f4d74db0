import json
import os
import shutil

import numpy as np
import pytest

from twinpace import Twin, TwinpaceError
from twinpace.bundle import Bundle, read_bundle, versions
from twinpace.bundle.manifest import FORMAT
from twinpace.bundle.packing import pack_arrays
from twinpace.system import atomic
from twinpace_train.model_folder import load_ensemble, save_ensemble

FILES = ["manifest.json", "calibration.npz", "member-1.onnx", "member-1.npz"]


@pytest.fixture
def copy(model, tmp_path):
    return shutil.copytree(model, tmp_path / "model")


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("harm", ["flip", "cut", "remove"])
def test_a_damaged_or_incomplete_bundle_is_refused_by_name(copy, name, harm):
    path = copy / "0001" / name
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink() if harm == "remove" else path.write_bytes(content if harm == "flip" else content[:100])
    with pytest.raises(TwinpaceError, match=f"0001: the bundle is damaged or incomplete: {name}"):
        Twin.load(copy)


def test_a_newer_format_asks_for_an_upgrade(copy):
    path = copy / "0001" / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": FORMAT + 1}))
    with pytest.raises(TwinpaceError, match=f"format {FORMAT + 1}.*Upgrade"):
        Twin.load(copy)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("member-1.npz", lambda a: {"reference.y": a["reference.y"] + 0.1}, "reference vectors"),
        ("calibration.npz", lambda a: {"model.theta": a["model.theta"][:1]}, "wrong shape"),
        ("calibration.npz", lambda a: {"layout.inputs": a["layout.inputs"] + 5}, "does not have"),
    ],
)
def test_files_that_match_their_hashes_are_still_checked(ensemble, name, change, words):
    arrays = ensemble.bundle.arrays(name)
    with pytest.raises(TwinpaceError, match=words):
        Twin(
            Bundle.sealed(
                ensemble.bundle.manifest, {**ensemble.bundle.files, name: pack_arrays(arrays | change(arrays))}
            )
        )


def test_a_folder_stands_for_its_newest_version_and_keeps_the_older(copy, pair):
    assert save_ensemble(pair, copy) == copy / "0002"
    assert (Twin.load(copy).version, Twin.load(copy / "0001").version) == (2, 1)
    for saved, given in zip(load_ensemble(copy).data, pair.data, strict=True):
        np.testing.assert_array_equal(saved[0].y, given[0].y)


def test_a_failed_write_leaves_no_trace(copy, ensemble, monkeypatch):
    before, fsync, calls = sorted(copy.rglob("*")), os.fsync, []

    def failing(descriptor):
        if len(calls) == 4:
            raise OSError(28, "No space left on device")
        calls.append(fsync(descriptor))

    monkeypatch.setattr(atomic.os, "fsync", failing)
    with pytest.raises(OSError, match="No space"):
        save_ensemble(ensemble, copy)
    assert (sorted(copy.rglob("*")), versions(copy)) == (before, [1])


def test_a_gateways_copy_runs_but_cannot_be_extended(copy):
    shutil.rmtree(copy / "data")
    assert read_bundle(copy).version == 1
    with pytest.raises(TwinpaceError, match="training data of member 1 is missing"):
        load_ensemble(copy)
