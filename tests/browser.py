"""Headless Chromium, driven through its debugging pipe.

As a program, it watches a campaign until the page has shown three counts and its figures. It runs
in a network namespace with the server, and prints what it saw.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import BROWSER_FLAGS, wait_for


class Browser:
    def __init__(self):
        words = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *BROWSER_FLAGS]
        self.process = subprocess.Popen(
            [*words, "--remote-debugging-pipe", f"--user-data-dir={Path.cwd()}/profile"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"HOME": str(Path.cwd())},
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
                return answer["result"]
            self.events.append(answer)

    def value(self, expression):
        found = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return found["result"].get("value")

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def close(self):
        self.process.stdin.close()
        self.process.wait()


def watch(browser, address):
    browser.call(
        "Emulation.setDeviceMetricsOverride",
        width=400,
        height=800,
        deviceScaleFactor=1,
        mobile=False,
    )
    browser.call("Page.navigate", url=address)
    counts = {}

    def has_risen():
        counts[browser.value("document.getElementById('count')?.textContent")] = None
        return len(counts.keys() - {None}) >= 3

    wait_for(lambda: browser.value("!!document.querySelector('#live details')"))
    browser.value("document.querySelector('#live details').open = false")
    wait_for(has_risen)
    wait_for(lambda: browser.value("document.querySelector('#report img')?.naturalWidth"))
    troubles = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    return {
        "counts": list(filter(None, counts)),
        "loads": len(
            [e for e in browser.seen("Page.frameNavigated") if e["frame"]["url"] == address]
        ),
        "troubles": browser.seen(*troubles),
        "requests": [e["request"]["url"][:60] for e in browser.seen("Network.requestWillBeSent")],
        "stays_folded": browser.value("!document.querySelector('#live details').open"),
        "width": browser.value("document.documentElement.scrollWidth"),
        "text": browser.value("document.body.textContent"),
    }


if __name__ == "__main__":
    words = [sys.executable, "-m", "mulambda", "watch", sys.argv[1], "--no-browser"]
    server, chromium = subprocess.Popen(words, stdout=subprocess.PIPE, text=True), Browser()
    try:
        print(json.dumps(watch(chromium, re.search(r"http\S+", server.stdout.readline())[0])))
    finally:
        chromium.close()
        server.terminate()
