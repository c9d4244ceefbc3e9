"""Headless Chromium, driven through its debugging pipe as a user would, and without a network."""

import base64
import contextlib
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

from tests.support import BROWSER_FLAGS, MULAMBDA, loopback_only, wait_for

_TROUBLES = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")


class Browser:
    def __init__(self, namespace):
        self._home = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        words = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *BROWSER_FLAGS]
        self.process = subprocess.Popen(
            [*namespace, *words, "--remote-debugging-pipe", f"--user-data-dir={self._home.name}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"HOME": self._home.name},
            bufsize=0,
        )
        self.events, self._unread, self._sent, self._session = [], b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params} | self._session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self.process.stdout.read(2**20)
                assert more, "Chromium has ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (answer := json.loads(text)).get("id") == self._sent:
                assert "result" in answer or method == "Runtime.evaluate", answer
                return answer.get("result", answer)
            self.events.append(answer)

    def value(self, expression):
        found = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        if re.search("navigated|context", found.get("error", {}).get("message", "")):
            return self.value(expression)  # a click has just led to another page
        assert not {"exceptionDetails", "error"} & found.keys(), found
        return found["result"].get("value")

    def each(self, selector, expression="e.textContent.trim()"):
        """An expression's value for each element `e` that is shown."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.value(f"{found}.filter(e => e.checkVisibility()).map(e => {expression})")

    def text(self, selector="body"):
        return " ".join(" ".join(self.each(selector, "e.innerText ?? e.textContent")).split())

    def open(self, address, width):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.call("Page.navigate", url=address)
        wait_for(lambda: self.value("1") and self.seen("Page.loadEventFired"))

    def box(self, selector, text=""):
        """The left, top, width and height of the first such element, once it is in sight."""
        expression = f"""(async () => {{
            const e = [...document.querySelectorAll({json.dumps(selector)})]
                .find(e => e.checkVisibility() && e.textContent.includes({json.dumps(text)}));
            e?.scrollIntoView({{ block: "center", inline: "center" }});
            await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
            const box = e?.getClientRects()[0];
            return box && [box.left, box.top, box.width, box.height];
        }})()"""
        # Figures are drawn as they come into sight, and may then move it.
        return wait_for(lambda: (box := self.value(expression)) == self.value(expression) and box)

    def mouse(self, kind, x, y, clicks=0):
        button = {"button": "left", "clickCount": clicks} if clicks else {}
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **button)

    def hover(self, selector, text=""):
        left, top, width, height = self.box(selector, text)
        self.mouse("Moved", *(middle := (left + width / 2, top + height / 2)))
        return middle

    def click(self, selector, text="", clicks=1):
        middle = self.hover(selector, text)
        for kind in ("Pressed", "Released"):
            self.mouse(kind, *middle, clicks)

    def type(self, selector, text):
        """Replace the text of a field."""
        self.click(selector, clicks=3)
        self.call("Input.insertText", text=text)

    def drawn(self, figure):
        """Open a figure, and wait until its first panel that is shown has been drawn."""
        wait_for(lambda: self.value(f"!!document.querySelector('#{figure} .plot')"))
        element = f"document.getElementById('{figure}')"
        self.value(f"for (let e = {element}; e; e = e.parentElement) e.open = true")
        self.box(f"#{figure} .plot")
        wait_for(lambda: self.each(f"#{figure} .plot", "e.dataset.state")[0] == "drawn")

    def picture(self, path):
        Path(path).write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def check(self, width):
        """Since the page was opened: no error, no request elsewhere, and nothing too wide."""
        assert self.value("document.documentElement.scrollWidth") <= width
        troubles = self.seen(*_TROUBLES, "Page.javascriptDialogOpening")
        assert not troubles, troubles
        asked = (each["request"]["url"] for each in self.seen("Network.requestWillBeSent"))
        assert all(url.startswith(("http://127.0.0.1:", "file:", "data:")) for url in asked)

    def close(self):
        self.process.stdin.close()
        self.process.wait()
        self._home.cleanup()


def offline_browser():
    return contextlib.closing(Browser(loopback_only()))


@contextlib.contextmanager
def watching(folder):
    """`mulambda watch` and a browser, alone in a network namespace: the browser and the address."""
    words = [*loopback_only(), *MULAMBDA, "watch", folder, "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http\S+", server.stdout.readline())[0]
            namespace = ["nsenter", "-t", str(server.pid), "-n"]
            namespace += ["-U", "--preserve-credentials"] * (os.geteuid() != 0)
            with contextlib.closing(Browser(namespace)) as browser:
                yield browser, address
        finally:
            server.terminate()
