import base64
import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from pdedsa import Band, Fit, Gamma, Varying
from pdedsa.data import as_cases

SPREAD = np.array([[-1], [-0.3], [0], [0.3], [1]])


@pytest.fixture(scope="session")
def made_fit():
    """Makes a fit from 1 March 2024 by hand, whose last five days rest on the prior."""

    def make(r=1.2, width=0.1, above=1.0, growth=0.05, label="cases", counts=None, **fields):
        counts = np.round(100 + 50 * np.sin(np.arange(30) / 4)) if counts is None else counts
        cases = as_cases(counts, fields.pop("start", "2024-03-01"))
        cases, n = dataclasses.replace(cases, label=label), len(counts)

        def band(centre, width):
            centre = np.broadcast_to(centre, n).astype(float)
            return Band(cases.dates, centre, centre + width * SPREAD)

        rng = np.random.default_rng(1)
        usual = {
            "method": "mcmc",
            "model": Varying(generation=Gamma(5, 1), delay=0),
            "cases": cases,
            "draws": {"R0": rng.normal(2, 0.1, 200)},
            "prior_draws": {"R0": rng.uniform(1, 4, 200)},
            "fitted": band(np.nan_to_num(counts, nan=np.nanmean(counts) - 1) + 1, 20),
            "rt": band(r, width),
            "growth": None if growth is None else band(growth, 0.01),
            "rt_above_one": np.full(n, above),
            "rt_from_prior": np.arange(n) >= n - 5,
        }
        return Fit(seed=7, solves=10, seconds=0.5, **usual | fields)

    return make


class Browser:
    """Headless Chromium, driven through a pair of pipes. It can look up no host."""

    def __init__(self, program, profile):
        (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        flags += " disable-component-update disable-sync remote-debugging-pipe"
        flags += " no-sandbox" * (os.geteuid() == 0)
        self.process = subprocess.Popen(
            [
                *("sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", program),
                *(f"--{flag}" for flag in flags.split()),
                *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}"),
            ],
            stdin=theirs_in,
            stdout=theirs_out,
            stderr=subprocess.DEVNULL,
        )
        os.close(theirs_in)
        os.close(theirs_out)
        self.pipes, self.unread, self.events, self.session = (ours_in, ours_out), b"", [], {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        message = {"id": 1, "method": method, "params": params, **self.session}
        os.write(self.pipes[1], json.dumps(message).encode() + b"\0")
        while "id" not in (answer := self._next()):
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _next(self):
        import select

        while b"\0" not in self.unread:
            assert select.select(self.pipes[:1], [], [], 120)[0], "Chromium does not answer"
            more = os.read(self.pipes[0], 1 << 20)
            assert more, "Chromium has ended"
            self.unread += more
        text, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(text))
        return self.events[-1]

    def open(self, path, width=1280, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setEmulatedMedia", media="")
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._next()

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def trouble(self):
        """Dialogs, errors, breaches of the page's policy, and requests for anything outside it."""
        urls = [sent["request"]["url"] for sent in self.seen("Network.requestWillBeSent")[1:]]
        bad = self.seen("Page.javascriptDialogOpening", "Runtime.exceptionThrown", "Log.entryAdded")
        return bad + [url for url in urls if not url.startswith("data:")]

    def run(self, code):
        found = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def overflow(self):
        """The most pixels by which the page, a table or a cell is too narrow for its contents."""
        return self.run(
            """Math.max(...[document.documentElement, ...document.querySelectorAll(
                ".table, .places td, .places th")].map(x => x.scrollWidth - x.clientWidth))"""
        )

    def pdf(self):
        return base64.b64decode(self.call("Page.printToPDF")["data"])

    def close(self):
        for pipe in self.pipes:  # which ends it
            os.close(pipe)
        try:
            self.process.wait(30)
        finally:
            self.process.kill()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None or sys.platform == "win32":
        pytest.skip("Chromium is not installed (on Debian: apt-get install chromium)")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()
