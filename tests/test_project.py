"""The distribution as a whole: its layers, its installs, and its start under a hostile cache."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import urlopen

import pytest

import twinpace
from examples.broker import SERVER, free_port
from examples.processes import Service, until
from tests.plants import simulate, write_csv, write_yaml
from tests.programs import succeed

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = [ROOT / "exported_models" / "aroma", ROOT / "exported_models" / "aroma_sample.csv"]
# A part may import itself and the parts on later lines. The modules that are not listed come last.
LAYERS = [
    "cli",
    "commands",
    "gateway",
    "link history replay control",
    "twin",
    "method snapshots prediction",
    "monitor",
    "slow fast",
    "screening",
    "bundle",
]
WORKSTATION = {"twinpace_train", "torch", "onnx", "scipy", "pandas", "matplotlib", "starlette", "uvicorn", "apprise"}


def imports(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    depth = {part: number for number, line in enumerate(LAYERS) for part in line.split()}
    package, checked = ROOT / "runtime" / "twinpace", 0
    for source in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = source.relative_to(package).parts[0].removesuffix(".py")
        for name in imports(source):
            top, part = [*name.split("."), ""][:2]
            assert top not in WORKSTATION, f"{source} imports {name}"
            if top == "twinpace" and part != own and part in depth:
                assert depth[part] > depth.get(own, len(LAYERS)), f"{source} imports {name}"
                checked += 1
    assert checked > 50


def test_the_docs_list_exactly_what_is_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert all(f"`twinpace.{name}`" in page for name in twinpace.__all__)
    assert all(f"`twin.{name}" in page or f"`Twin.{name}" in page for name in vars(twinpace.Twin) if name[0] != "_")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_installed_from_a_wheel_and_from_git_it_replays_without_torch_and_with_it_trains_and_serves(
    tmp_path, broker, monkeypatch
):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    source, programs = tmp_path / "source", tmp_path / "venv" / "bin"
    for name in ("runtime", "train"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Release"]):
        call(*git, *step, cwd=source)
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path / "dist", cwd=source)
    files = {Path(*path.relative_to(source).parts[1:]) for path in source.glob("[rt]*/**/*") if path.is_file()}
    call(sys.executable, "-m", "venv", programs.parent)
    for origin in (*(tmp_path / "dist").glob("*.whl"), f"git+{source.as_uri()}"):
        call(programs / "pip", "uninstall", "--yes", "twinpace")
        call(programs / "pip", "install", origin)
        (packages,) = programs.parent.glob("lib/*/site-packages")
        assert [file for file in files if not (packages / file).exists()] == []
        installed = {line.split()[0].lower() for line in call(programs / "pip", "list").splitlines()}
        assert "onnxruntime" in installed
        assert not installed & WORKSTATION
        assert "576 of 576 samples answered" in call(
            programs / "twinpace", "replay", *EXAMPLE, "--out", "out.csv", cwd=tmp_path
        )
        refused = subprocess.run([programs / "twinpace-train", "add", *EXAMPLE], capture_output=True, text=True)
        assert "Install the 'train' extra" in refused.stderr

    # This lends it the train extra's libraries, and not the checkout, whose own .pth file is not read from there.
    (packages / "extra.pth").write_text(sysconfig.get_path("purelib"))
    train, address = programs / "twinpace-train", f"127.0.0.1:{free_port()}"
    data = write_yaml(tmp_path / "plant.yaml"), write_csv(tmp_path / "data.csv", simulate(1200))
    call(train, "fit", *data, "--out", "model", cwd=tmp_path)
    call(train, "keygen", "key", cwd=tmp_path)
    settings = {"broker": broker.section(SERVER), "key": "key", "models": ["model"], "console": address}
    with Service("twinpace-train", "serve", tmp_path / "server.yaml", settings, start=[train], cwd=tmp_path):
        page = until(lambda: fetched(f"http://{address}/"))
        assets = re.findall(r'(?:src|href)="(/?[^":]+\.(?:js|css)[^"]*)"', page)
        assert assets
        assert all(fetched(urljoin(f"http://{address}/", asset)) for asset in assets)


def fetched(url):
    with suppress(OSError), urlopen(url, timeout=60) as answer:
        return answer.read().decode()


PROBE = """
import numpy
from twinpace.system.compiled import has_compiled
from twinpace.fast.gp.linear_algebra import dot
print(dot(numpy.ones(3), numpy.ones(3)), has_compiled())
"""


@pytest.mark.parametrize("harm", [lambda content: b"", lambda content: content[:-40] + bytes(20) + content[-20:]])
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_costs_only_a_compilation(tmp_path, harm, kind):
    def probe():
        return call(sys.executable, "-c", PROBE, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).split()

    assert probe() == ["3.0", "True"]
    (cached,) = tmp_path.rglob(f"*.{kind}")
    cached.write_bytes(harm(cached.read_bytes()))
    assert [probe(), probe()] == [["3.0", "True"], ["3.0", "False"]]


def test_it_starts_with_nowhere_to_write_and_leaves_the_install_alone(tmp_path):
    shutil.copytree(ROOT / "runtime", tmp_path / "install", ignore=shutil.ignore_patterns("__pycache__"))
    before, nowhere = sorted(tmp_path.rglob("*")), "/dev/null/nowhere"
    places = dict.fromkeys(("HOME", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), nowhere) | {
        "PYTHONPATH": str(tmp_path / "install")
    }
    program = f"import tempfile; tempfile.tempdir = '{nowhere}'\n{PROBE}"
    assert call(sys.executable, "-B", "-c", program, env=os.environ | places).split() == ["3.0", "False"]
    assert sorted(tmp_path.rglob("*")) == before


def test_telemetry_is_off_before_onnxruntime_is_imported():
    program = "import os, sys, twinpace; print('onnxruntime' in sys.modules, os.environ['ORT_DISABLE_TELEMETRY'])"
    assert call(sys.executable, "-c", program, env=os.environ | {"ORT_DISABLE_TELEMETRY": "0"}).split() == [
        "False",
        "1",
    ]


@pytest.mark.parametrize("program", ["twinpace", "twinpace-train"])
def test_every_command_is_in_the_docs(program):
    listed = succeed(program, "--help").stdout.partition("Commands:")[2].splitlines()
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    commands = [line.split()[0] for line in listed if line[2:3].strip()]
    assert len(commands) > 4
    assert [name for name in commands if f"`{program} {name}" not in page] == []
