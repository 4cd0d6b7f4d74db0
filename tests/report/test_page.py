import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.plants import simulate
from twinpace_train.evaluation import evaluate
from twinpace_train.evaluation.one_step import over_outputs
from twinpace_train.report import Mark, write_report
from twinpace_train.report.timeline import batches, entries

MARKUP = ("</script><script>x=1</script>", '<img src="x"> & {{ 1 }} °C')
# Chooses the last output, zooms to the first entry, and counts the pixels drawn on each canvas.
PROBE = """<script>
const failures = [];
window.onerror = (message) => failures.push(message);
unpack().then(() => setTimeout(() => {
  element("output").selectedIndex = 1;
  element("output").onchange();
  element("closer").click();
  pointer.row = Math.round(view.first + 5);
  draw();
  const ink = [...document.querySelectorAll("canvas")].map((canvas) =>
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
      .filter((v, i) => i % 4 == 3 && v).length);
  document.title = JSON.stringify([failures, ink, pointer.row, element("signal-value").textContent]);
}, 500));
</script>"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def result(ensemble):
    recordings = [simulate(600, seed=3), simulate(900, seed=4, change=1.0)]
    recordings[0].u[200:230] = np.nan
    return evaluate(ensemble.bundle, recordings, horizon=3)


def written(tmp_path, result, **options):
    write_report(tmp_path / "report.html", result, **options)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_holds_the_figures_and_verdicts_and_refers_to_nothing_outside(result, tmp_path):
    html = written(tmp_path, result)
    page = Page(html)
    assert f"{over_outputs(result.one_step.scores['model'].fit):.1f}" in page.texts
    assert next(v for v in result.traces[1].verdicts if v.alert).message in page.texts
    assert page.tags.count("polyline") == 4
    assert not page.attributes & {"src", "href"}
    assert not re.search(r"https?://|@import|url\(", html)


def test_markup_in_names_stays_text(result, tmp_path):
    plant = result.plant.model_copy(update={"name": MARKUP[1], "outputs": MARKUP})
    marked = Page(written(tmp_path, replace(result, plant=plant), marks=[Mark(5, *MARKUP)], subject=MARKUP[0]))
    assert marked.tags == Page(written(tmp_path, result, marks=[Mark(5, "a", "b")])).tags
    assert set(MARKUP) <= set(marked.texts)


def test_rows_count_on_through_recordings_and_a_mark_divides_a_run(result):
    judged = batches(result)
    assert [(first, verdict.row) for first, verdict in judged] == [(r, r + 287) for r in (0, 288, 600, 888, 1176)]
    calm = [(first, replace(verdict, verdict="in_control")) for first, verdict in judged]
    story = entries(calm, [Mark(888, "Member added", "")])
    assert [(e.first, e.last, e.batches) for e in story] == [(0, 887, 3), (888, 888, 0), (888, 1463, 2)]


def test_a_short_recording_without_times_or_spread_still_gets_a_page(ensemble, tmp_path):
    recording = replace(simulate(120), time=None)
    recording.y[:] = 1.0
    assert "No verdict" in written(tmp_path, evaluate(ensemble.bundle, [recording], horizon=2))


def test_a_browser_draws_every_chart_and_reads_out_the_measurement(result, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        assert not os.getenv("CI"), "CI must install chromium"
        pytest.skip("needs chromium")
    probed = tmp_path / "probed.html"
    probed.write_text(written(tmp_path, result).replace("</body>", PROBE + "</body>"), encoding="utf-8")
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    command = [browser, "--headless", *quiet.split(), "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += ["--virtual-time-budget=60000", "--dump-dom", probed.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout

    failures, ink, row, readout = json.loads(re.search("<title>(.*)</title>", dom)[1])
    assert failures == []
    assert len(ink) == 7
    assert min(ink) > 1000
    measured = float(re.match(r"measured (\S+),", readout)[1])
    assert measured == pytest.approx(result.recordings[0].y[row, 1], abs=0.01)
