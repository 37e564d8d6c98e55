"""A report in headless Chromium, with no network."""

import contextlib
import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
MODEL = "Bokeh.documents[0].get_model_by_name"


class Report:
    def __init__(self, page):
        self.page = page

    def column(self, source, name):
        values = self.page.evaluate(f"Array.from({MODEL}('{source}').data['{name}'])")
        return np.array(values, float)

    def image(self, name):
        """What a map shows, least x and y first; and its left, bottom, width and height."""
        image = f"{MODEL}('{name} image').data.image[0]"
        values, shape = self.page.evaluate(f"[Array.from({image}).join(), {image}.shape]")
        box = [self.column(f"{name} image", key)[0] for key in ("x", "y", "dw", "dh")]
        return np.array(values.split(","), float).reshape(shape), box

    def on_screen(self, x, y):
        """Where the map's own axes put a place."""
        return self.page.evaluate(
            f"""([x, y]) => {{
                const view = Bokeh.index.get_one({MODEL}('map'));
                const corner = view.canvas_view.el.getBoundingClientRect();
                const {{x_scale, y_scale}} = view.frame;
                return [corner.left + x_scale.compute(x), corner.top + y_scale.compute(y)];
            }}""",
            [float(x), float(y)],
        )

    def click(self, x, y):
        """Click a place, and return the row and column of the point that the page then shows."""
        before = self.text("chosen")
        self.page.mouse.click(*self.on_screen(x, y))
        self.page.wait_for_function("x => chosen.textContent != x", arg=before)
        return tuple(int(word.strip(",:")) for word in self.text("chosen").split()[1:4:2])

    def zoom(self, x, y, steps):
        self.page.mouse.move(*self.on_screen(x, y))
        for _ in range(steps):
            self.page.mouse.wheel(0, -300)
            self.settle()

    def slide(self, name, value):
        self.page.fill(f"#{name}", str(value))
        self.settle()

    def settle(self):
        self.page.evaluate(
            "async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame) }"
        )

    def text(self, name):
        return self.page.text_content(f"#{name}")


@contextlib.contextmanager
def opened(path):
    if not (browser := next(filter(None, map(shutil.which, NAMES)), None)):
        outcome = pytest.fail if os.environ.get("CI") else pytest.skip
        outcome(f"There is no browser: none of {', '.join(NAMES)} is on PATH.")
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=browser, args=FLAGS) as chromium,
    ):
        page, faults = chromium.new_page(viewport={"width": 1400, "height": 900}, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on(
            "request",
            lambda x: x.url.startswith(("file:", "data:", "blob:")) or faults.append(x.url),
        )
        try:
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]", timeout=60_000)
            yield Report(page)
        finally:
            assert faults == []
