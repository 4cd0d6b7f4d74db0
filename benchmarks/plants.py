"""The plants that benchmarks run on, and their trained models, which are kept so that each is trained once."""

import argparse
import hashlib
from pathlib import Path

from twinpace.history import read_history
from twinpace.settings.plant import Plant
from twinpace.settings.yaml_file import read_settings
from twinpace_train import aroma, members
from twinpace_train.ensemble import extend, fit, recalibrated
from twinpace_train.model_folder import load_ensemble, save_ensemble

CACHE = Path("out/bench")


def data_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="a folder that holds plants/, seasons/, sysid/ and aroma/")
    data = parser.parse_args().data
    if data is not None and not any(data.glob("plants/*/plant.yaml")):
        parser.error(f"{data} holds no plants/<name>/plant.yaml")
    return data


def real_plants(data, *kinds):
    """Each plant's settings, training recordings and test recordings."""
    for path in (
        [own for kind in kinds or ["plants"] for own in sorted(data.glob(f"{kind}/*/plant.yaml"))] if data else ()
    ):
        plant = read_settings(path, Plant)
        yield plant, *(read_history([path.with_name(name)], plant).recordings for name in ("train.csv", "test.csv"))


def all_plants(data):
    yield aroma.PLANT, [aroma.simulate(7, seed=0)], [aroma.simulate(28, seed=5)]
    yield from real_plants(data)


def trained(plant, *member_data):
    """An ensemble with one member for each list of recordings."""
    key = hashlib.sha256(plant.model_dump_json().encode())
    for source in sorted(Path(members.__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    for recordings in member_data:
        key.update(b"member" + b"".join(r.u.tobytes() + r.y.tobytes() for r in recordings))
    folder = CACHE / f"{plant.name}-{key.hexdigest()[:12]}"
    if not (folder / "0001").exists():
        *older, newest = member_data
        ensemble = extend(trained(plant, *older), newest) if older else fit(plant, newest)
        save_ensemble(ensemble, folder)
        return ensemble
    return recalibrated(load_ensemble(folder), plant)


def two_seasons():
    """AROMA with a summer member and a winter member."""
    return trained(aroma.PLANT, [aroma.simulate(7, seed=0)], [aroma.simulate(7, seed=1, extra_load=50)])
