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
# Each visible chart's name, and how many of its lines and bars take up room on the screen.
MARKS = """[...document.querySelectorAll("article:not([hidden]) .chart")].map((chart) => [
    chart.ariaLabel,
    [...chart.querySelectorAll(".trace path")].filter((path) => path.getBBox().width > 0).length,
])"""
# The visible words and dates that are wrapped in their middle.
BROKEN_WORDS = r"""(() => {
    const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT), found = [];
    for (const range = new Range(); walker.nextNode(); ) {
        for (const word of walker.currentNode.data.matchAll(/\d{4}-[\d-]+|\d[\d,.]*\d|\p{L}+/gu)) {
            range.setStart(walker.currentNode, word.index);
            range.setEnd(walker.currentNode, word.index + word[0].length);
            if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) found.push(word[0]);
        }
    }
    return found;
})()"""
KEY_CODES = {"Tab": 9, "Enter": 13, "End": 35, "Home": 36, "ArrowLeft": 37, "ArrowRight": 39}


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

    def open(self, path, width=1280, fragment=""):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        # An address that differs only after its # would not be loaded anew.
        self._load("Page.navigate", url="about:blank")
        self._address = path.as_uri()
        self._load("Page.navigate", url=self._address + fragment)
        self.settle()

    def reload(self):
        self._load("Page.reload")
        self.settle()

    def back(self):
        self.evaluate("new Promise((go) => { addEventListener('hashchange', () => go()); history.back(); })")
        self.settle()

    def _load(self, method, **params):
        self._events.clear()
        self.call(method, **params)
        while not self._heard("Page.loadEventFired"):
            self._receive()

    def settle(self):
        """Wait until the charts are drawn, or the page has failed."""
        frames = "requestAnimationFrame(() => requestAnimationFrame(() => go(document.body.ariaBusy)))"
        for _ in range(30 * PATIENCE_SECONDS):
            if self.evaluate(f"new Promise((go) => {frames})") != "true" or self.errors():
                return
        raise AssertionError("The page did not finish drawing")

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def _shown(self, selector):
        return f"[...document.querySelectorAll({json.dumps(selector)})].filter((each) => !each.closest('[hidden]'))"

    def _each(self, selector, expression):
        return self.evaluate(f"{self._shown(selector)}.map((each) => {expression})")

    def texts(self, selector):
        return self._each(selector, "each.textContent.trim()")

    def rows(self, selector):
        return self._each(f"{selector} tr", "[...each.cells].map((cell) => cell.textContent.trim())")

    def click(self, selector, text):
        is_wanted = f"each.textContent.trim() === {json.dumps(text)}"
        assert text in self.texts(selector), self.texts(selector)
        self.evaluate(f"((each) => (each.focus(), each.click()))({self._shown(selector)}.find((each) => {is_wanted}))")
        self.settle()

    def unfold(self):
        self._each(".fold", "each.open = true")
        self.settle()

    def type(self, selector, text):
        self._each(selector, "each.select()")
        self.call("Input.insertText", text=text)

    def press(self, *keys):
        for key in keys:
            code = {"key": key, "code": key, "windowsVirtualKeyCode": KEY_CODES[key]}
            self.call("Input.dispatchKeyEvent", type="keyDown", text="\r" if key == "Enter" else "", **code)
            self.call("Input.dispatchKeyEvent", type="keyUp", **code)
        self.settle()

    def tab_to(self, selector):
        for _ in range(60):
            if self.evaluate(f"document.activeElement.matches({json.dumps(selector)})"):
                return
            self.press("Tab")
        raise AssertionError(f"The keyboard does not reach {selector}")

    def drag(self, selector, start, end):
        """With the mouse, between these shares of the element's width."""
        box = self._each(selector, "each.getBoundingClientRect().toJSON()")[0]
        for kind, share in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **place)
        self.settle()

    def broken_words(self):
        return self.evaluate(BROKEN_WORDS)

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
        return [each for each in addresses if each.partition("#")[0] != self._address and not each.startswith("data:")]
