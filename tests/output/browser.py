"""Headless Chromium, driven over its debugging pipe, so that clicks are the browser's own."""

import itertools
import json
import os
import shutil
import subprocess

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_SWITCHES = [
    *("headless", "remote-debugging-pipe", "window-size=1300,900", "no-first-run"),
    *("disable-background-networking", "disable-component-update", "disable-sync", "disable-quic"),
]


class Browser:
    def __init__(self, profile, *more):
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        switches = [f"--{name}" for name in [*_SWITCHES, *more, *(["no-sandbox"] if is_root else [])]]
        on_pipes = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        line = [*on_pipes, CHROMIUM, *switches, f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.numbers, self.unread, self.events, self.session = itertools.count(1), b"", [], {}
        tab = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self.send(f"{domain}.enable")

    def close(self):
        self.process.stdin.close()  # the browser ends with its pipe
        self.process.wait(30)
        self.process.stdout.close()

    def send(self, method, **params):
        message = {"id": next(self.numbers), "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != message["id"]:
            self.events.append(answer)
        return answer["result"]

    def _receive(self):
        while b"\0" not in self.unread:
            chunk = self.process.stdout.read1(1 << 20)
            assert chunk, "the browser has ended"
            self.unread += chunk
        message, self.unread = self.unread.split(b"\0", 1)
        return json.loads(message)

    def open(self, path):
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.events.append(self._receive())

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def value(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer["exceptionDetails"]
        return answer["result"].get("value")

    def cells(self, rows):
        """The text of each cell of the elements that a CSS selector finds."""
        found = f"[...document.querySelectorAll({rows!r})]"
        return self.value(f"{found}.map((row) => [...row.children].map((cell) => cell.textContent))")

    def click(self, plot, x, y):
        """Click at a plot's own coordinates."""
        left, top = self.value(f"""{{
            const plot = document.getElementById("{plot}");
            plot.scrollIntoView({{ block: "center" }});
            const box = plot.querySelector(".nsewdrag").getBoundingClientRect(), {{ xaxis, yaxis }} = plot.layout;
            const share = (at, [low, high]) => (at - low) / (high - low);
            [box.left + share({x}, xaxis.range) * box.width, box.bottom - share({y}, yaxis.range) * box.height];
        }}""")
        self.send("Input.dispatchMouseEvent", type="mouseMoved", x=left, y=top)
        self.wait(100)  # Plotly finds the nearest point at most every 50 ms
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, x=left, y=top, button="left", clickCount=1)
        self.wait(50)

    def choose(self, field, value):
        self.value(f'byId("{field}").value = {json.dumps(value)}; byId("{field}").dispatchEvent(new Event("change"))')

    def wait(self, milliseconds):
        self.value(f"new Promise((done) => setTimeout(done, {milliseconds}))")
