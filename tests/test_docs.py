"""The manual's examples run as they are printed, and its links lead somewhere."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

import pytest

from examples.broker import MOSQUITTO, free_port

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_a_pages_python_examples_run_one_after_the_other(page, tmp_path):
    shutil.copytree(ROOT / "exported_models", tmp_path / "exported_models")
    program = "\n".join(blocks(page, "python"))
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout
    assert "nan" not in done.stdout.lower()


@pytest.mark.skipif(MOSQUITTO is None, reason="needs Mosquitto")
def test_the_walkthrough_ends_in_control_on_a_new_model_which_the_console_shows(tmp_path):
    *steps, stop = blocks("docs/walkthrough.md", "sh")
    look = "python -c \"import urllib.request as r; print(r.urlopen('http://127.0.0.1:8470/').read().decode())\"\n"
    script = "echo ===\n".join(["set -e\n", *steps, look, stop + "wait\n"])
    script = script.replace("18830", str(free_port())).replace("8470", str(free_port()))
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], str(Path(MOSQUITTO).parent)])
    with (log := tmp_path / "log").open("w") as stream:
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "stdout": stream, "stderr": stream}
        shell = subprocess.Popen(["bash", "-c", script], start_new_session=True, **options)
        try:
            assert shell.wait(1500) == 0, log.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    *_, winter, second_model, console, _ = log.read_text().split("===\n")
    assert "new_condition" in winter
    assert "in_control" in second_model
    assert "north" in console


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", PAGES[page]), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = ((ROOT / page).parent / file).resolve() if file else ROOT / page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target.relative_to(ROOT).as_posix()), f"{file}#{anchor}"
