import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.plants import PLANT, joined, simulate, write_csv, write_yaml
from tests.programs import fail, succeed
from twinpace.bundle import write_bundle
from twinpace.signals.recording import Recording
from twinpace_train.ensemble import fit

SERVICE = """
import sys, numpy, twinpace
from twinpace.gateway.warming import exercise
from twinpace.history.single import read_time, read_value
from twinpace.system.compiled import has_compiled

twin = twinpace.Twin.load(sys.argv[1])
exercise(twin._bundle)
table, said = numpy.genfromtxt(sys.argv[2], delimiter=",", skip_header=1), set()
for row in table:
    twin.predict(row[1 : 1 + len(twin.inputs)], time=0)
    verdict = twin.update(row[3 : 3 + len(twin.outputs)])
    said |= {alarm.state for alarm in twin.take_alarms()} | ({verdict.verdict} if verdict else set())
twin.forecast(numpy.tile(table[:5, 1 : 1 + len(twin.inputs)], (3, 1, 1)))
twin.linearize()
twin.skip(1000)
print(read_value("1,5"), read_time("31.01.2026 10:00").first, *said, has_compiled())
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The environment of a machine on which it has been run, and what it said."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
    return environment, succeed("twinpace", "compile", env=environment)


def test_it_says_once_that_it_compiles_and_where_to(compiled, model):
    environment, first = compiled
    assert first.stderr.count("is compiling") == 1
    assert f"Compiled into {environment['NUMBA_CACHE_DIR']}" in first.stdout
    again = succeed("twinpace", "compile", model, env=environment)
    assert "compiled already" in again.stdout
    assert "is compiling" not in again.stderr


@pytest.fixture(scope="module")
def smallest():
    """One input, one output and a calendar."""
    data = simulate(1500)
    changes = {"inputs": ("flow",), "outputs": ("level",), "calendar": ("time_of_day",)}
    return fit(PLANT.model_copy(update=changes), [Recording(data.u[:, :1], data.y[:, :1], data.time)])


@pytest.mark.parametrize("kind", ["pair", "paper", "linear", "smallest"])
def test_no_model_alarm_verdict_or_forecast_compiles_afterwards(compiled, kind, request, tmp_path):
    write_bundle(request.getfixturevalue(kind).bundle, model := tmp_path / "model")
    data = write_csv(tmp_path / "data.csv", joined(simulate(600, seed=3), simulate(900, seed=4, change=1.0)))
    said = subprocess.check_output([sys.executable, "-c", SERVICE, model, data], env=compiled[0], text=True).split()
    assert said[0] == "1.5"
    assert kind != "pair" or {"raised", "plant_changed"} <= set(said)
    assert said[-1] == "False"
    replayed = succeed("twinpace", "replay", model, data, "--out", tmp_path / "out.csv", env=compiled[0])
    assert "is compiling" not in replayed.stderr


def test_a_cache_that_cannot_be_used_is_an_error(tmp_path):
    (tmp_path / "twinpace").mkdir(mode=0o700)
    (tmp_path / "twinpace").chmod(0o777)
    said = fail("twinpace", "compile", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert str(tmp_path / "twinpace") in said
    assert "this user alone" in said


def test_a_part_of_the_cache_that_cannot_be_written_is_an_error(compiled, tmp_path):
    part = next(Path(compiled[0]["NUMBA_CACHE_DIR"]).glob("twinpace/screening-*")).name
    (tmp_path / "twinpace").mkdir(mode=0o700)
    (tmp_path / "twinpace" / part).touch()
    assert "could not be saved" in fail("twinpace", "compile", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})


@pytest.mark.parametrize("name", ["absent.yaml", "plant.yaml", "member.onnx"])
def test_it_says_what_it_takes(tmp_path, name):
    write_yaml(tmp_path / "plant.yaml")
    (tmp_path / "member.onnx").write_bytes(b"\x08\xff")
    said = fail("twinpace", "compile", tmp_path / name)
    assert name in said
    assert "a bundle or a gateway.yaml" in said
