"""An operator in a real browser, with a real server and a real gateway."""

import re
import shutil

import numpy as np
import pytest

from examples.broker import free_port
from examples.processes import until
from tests.console.browser import BROWSER, DRIVER, chromium
from tests.plants import simulate
from tests.server.test_server import Fleet
from twinpace.settings.history import Period
from twinpace.signals.scores import fit_percent
from twinpace_train.server.operating import Person, desk

pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="the console's tests need chromium and chromedriver")
INK = """const canvas = document.getElementById(arguments[0]);
return canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.filter(Boolean).length;"""


def test_login_an_approval_that_reaches_the_gateway_a_rollback_and_a_lost_state(broker, model, tmp_path):
    data, port = simulate(1400, seed=2, change=1.0), free_port()
    with Fleet(tmp_path, broker, model, console=port) as fleet, chromium(tmp_path / "profile") as browser:

        def text(selector):
            return browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

        def click(selector):
            """In one step, since the page may update between finding and clicking."""
            script = "const found = document.querySelector(arguments[0]); found?.click(); return Boolean(found)"
            until(lambda: browser.execute_script(script, selector))

        def type_in(selector, words):
            until(lambda: browser.find_elements("css selector", selector))[0].send_keys(words)

        def runs(version):
            until(lambda: fleet.site.status.get("plants", {}).get("tank", {}).get("model") == version)

        fleet.reaches(version=1)
        browser.get(f"http://127.0.0.1:{port}/")
        fleet.site.play(data[:1000])
        until(lambda: "Awaits approval" in text("#plants"), 400)  # without loading the page again
        click("a.go")
        until(lambda: "Log in to approve" in text("#decision"))
        click("#decision a")
        type_in("[name=token]", re.search(r"tp_\S+", fleet.server.log.read_text())[0] + "\n")
        until(lambda: "better on 2 of 2 outputs" in text("#charts") and browser.execute_script(INK, "signal") > 5000)
        report = browser.execute_script("return fetch('/api/v1/approval?gateway=north').then((own) => own.json())")
        compared = report["comparison"]
        held = data[int(np.searchsorted(data.time, compared["since"])) :][: compared["samples"]]
        served = fleet.site.table(held, "slow")
        fits = np.array([own["fit"] for own in compared["outputs"]])
        np.testing.assert_allclose(fits[:, 0], fit_percent(held.y, served), atol=0.1)
        assert "from {:.1f} to {:.1f}".format(*fits.mean(axis=0)) in report["reason"]
        assert f"{np.sqrt(np.mean((held.y - served)[:, 1] ** 2)):.3g}" in text("#outputs")

        type_in("#decision [name=comment]", "The drain was widened.")
        click("button[value=approve]")
        until(lambda: "Version 2 is on its way" in text("#done"))
        assert re.search("admin.*Approve.*The drain was widened", text("#log"), re.DOTALL)
        runs(2)
        fleet.site.play(data[1000:])
        fleet.reaches(job="idle", version=2)
        browser.refresh()
        until(lambda: "lie inside the interval" in text("#accuracy"))
        assert all(browser.execute_script(INK, own) > 1000 for own in ("verdicts", "signal", "miss", "error", "fit"))
        drawn = browser.execute_script("return [data.signal, data.since, data.curves.predicted.low]")
        first, column = int(np.searchsorted(data.time, drawn[1])), fleet.site.plant.outputs.index(drawn[0])
        published = fleet.site.table(data[first:][:900])[:, column]
        np.testing.assert_allclose(np.array(drawn[2][:900], float), published, rtol=1e-5)

        click("[data-version='1'] summary")
        with desk(fleet.settings, "north", None, Person("shift-b", "command"), "") as operator:
            operator.policy.note = "Something else was done."
            operator.exclude(Period.model_validate({"from": "2020-01-01", "until": "2020-01-02"}))
        until(lambda: "beside the form that is open" in text("#stale:not([hidden])"))
        click("[data-version='1'] button.primary")
        until(lambda: "as version 3" in text("#done"))
        runs(3)
        fleet.reaches(job="idle", version=3)
        assert browser.get_log("browser") == []

        fleet.gateway.kill()
        shutil.rmtree(tmp_path / "north.state")
        until(lambda: not fleet.site.online)
        fleet.gateway.start()
        until(lambda: "lost its state" in fleet.server.log.read_text())
        runs(3)
        fleet.server.kill()
        until(lambda: "does not answer" in text("#stale:not([hidden])"))
