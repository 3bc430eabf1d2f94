"""Headless Chromium, driven through its DevTools pipe."""

import json
import os
import select
import shutil
import subprocess

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--remote-debugging-pipe",
]  # fmt: skip
PATIENCE_SECONDS = 90
# Each chart's name, and how many of its lines and bars take up room on the screen.
MARKS = """[...document.querySelectorAll(".chart")].map((chart) => [
    chart.ariaLabel,
    [...chart.querySelectorAll(".cartesianlayer .trace path")].filter((path) => path.getBBox().width > 0).length,
])"""


class Browser:
    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}"] + ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._unread, self._count, self._session, self._events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        # Chromium leaves when its pipe closes.
        self._process.stdin.close()
        try:
            self._process.wait(10)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium does not answer"
            data = self._process.stdout.read(1 << 20)
            assert data, "Chromium has gone"
            self._unread += data
        text, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(text))
        return self._events[-1]

    def open(self, path, width=1280):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self._events.clear()
        self._address = path.as_uri()
        self.call("Page.navigate", url=self._address)
        while not self._heard("Page.loadEventFired"):
            self._receive()
        self.settle()

    def settle(self):
        """Wait until the charts are drawn, or the page has failed."""
        pause = "new Promise((go) => setTimeout(() => go(document.body.ariaBusy), 50))"
        for _ in range(20 * PATIENCE_SECONDS):
            if self.evaluate(pause) == "false" or self.errors():
                return
        raise AssertionError("The page did not finish drawing")

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map((each) => each.textContent)")

    def click(self, selector, text):
        self.evaluate(f"document.querySelectorAll({json.dumps(selector)})[{self.texts(selector).index(text)}].click()")
        self.settle()

    def drag(self, selector, start, end):
        """With the mouse, between these shares of the element's width."""
        box = self.evaluate(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
        for kind, share in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **place)
        self.settle()

    def marks(self):
        return dict(self.evaluate(MARKS))

    def _heard(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def errors(self):
        logged = [each["entry"] for each in self._heard("Log.entryAdded") if each["entry"]["level"] == "error"]
        printed = [each for each in self._heard("Runtime.consoleAPICalled") if each["type"] in ("error", "assert")]
        return [*logged, *printed, *self._heard("Runtime.exceptionThrown")]

    def requests(self):
        """All but the page itself and the data within it."""
        addresses = [each["request"]["url"] for each in self._heard("Network.requestWillBeSent")]
        return [each for each in addresses if each != self._address and not each.startswith("data:")]
