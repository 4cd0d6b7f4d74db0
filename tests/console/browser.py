"""The machine's own Chromium, without a screen and without its background traffic."""

import os
import shutil

from selenium import webdriver

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
DRIVER = shutil.which("chromedriver")


def chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    for flag in (
        "--headless",
        *quiet.split(),
        "--disable-sync",
        "--window-size=1360,900",
        f"--user-data-dir={profile}",
    ):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
