"""The reports in headless Chromium, opened as local files."""

import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

PLOT = "document.getElementById('view-plot')"
SCENE = f"{PLOT}._fullLayout.scene._scene"


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        unavailable("Chromium is not on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("Playwright is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"])
        yield launched
        launched.close()


@pytest.fixture
def opened(browser, html, tmp_path):
    """Open a report. On leaving, it must have logged no error and asked for nothing but itself."""

    @contextmanager
    def open_page(name, webgl=True, width=900):
        (path := tmp_path / f"{name}.html").write_text(html(name), encoding="utf-8")
        page, errors, requests = (
            browser.new_page(viewport={"width": width, "height": 700}, offline=True),
            [],
            [],
        )
        page.set_default_timeout(30_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: request.url.startswith("data:") or requests.append(request.url))
        if not webgl:
            page.add_init_script("HTMLCanvasElement.prototype.getContext = () => null")
        try:
            page.goto(path.as_uri())
            if webgl:
                page.wait_for_selector("#view.ready")
            yield page
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        finally:
            page.close()
        assert (errors, requests) == ([], [path.as_uri()])

    return open_page


def slide(page, slider, value):
    page.eval_on_selector(slider, "(s, v) => { s.value = v; s.dispatchEvent(new Event('input')); }", value)


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def nodes(page):
    return np.array(page.evaluate(f"['x', 'y', 'z'].map(axis => {PLOT}.data[3][axis])")).T


def eye(page):
    return page.evaluate(f"['x', 'y', 'z'].map(k => {SCENE}.getCamera().eye[k])")


def rotate(page):
    """Drag to the right until the camera has turned, which Plotly allows soon after the last redraw."""
    page.hover("#view-plot")
    first, box = eye(page), page.locator("#view-plot").bounding_box()
    page.mouse.down()
    for step in range(1, 100):
        page.mouse.move(box["x"] + box["width"] / 2 + 4 * step, box["y"] + box["height"] / 2)
        settle(page)
        if abs(eye(page)[0] - first[0]) > 0.2:
            break
    page.mouse.up()
    return eye(page)


def test_the_controls_play_the_run_and_the_modes(opened, made):
    run, rest = made("run"), made("run").plant.equilibrium.nodes
    with opened("verdict") as page:
        slide(page, "#view-magnify", -10)
        slide(page, "#view-scrub", 250)
        assert (page.inner_text("#view-time"), page.inner_text("#view-factor")) == ("t = 5 s", "× 1")
        np.testing.assert_allclose(nodes(page), run.nodes[250], atol=1e-4)
        colours = page.evaluate(f"{PLOT}.data[1].line.color")[::3]
        np.testing.assert_allclose(colours, run.tensions[250, 6:], atol=5.0)

        slide(page, "#view-magnify", 0)
        factor = float(page.inner_text("#view-factor")[2:])
        assert factor > 1
        np.testing.assert_allclose((nodes(page) - rest) / factor, run.nodes[250] - rest, atol=1e-4)

        page.click("#view-play")
        page.wait_for_function("() => document.getElementById('view-scrub').value !== '250'")
        assert page.inner_text("#view-play") == "Pause"
        first, turned = eye(page), rotate(page)
        assert abs(turned[0] - first[0]) > 0.1
        page.click("#view-play")
        paused = page.input_value("#view-scrub")
        settle(page)
        assert (page.inner_text("#view-play"), page.input_value("#view-scrub")) == ("Play", paused)

        page.select_option("#view-choose", label="Mode 1: 0.1379 Hz")
        crest, shape = nodes(page) - rest, made("modes").shapes[1]
        np.testing.assert_allclose(crest / np.abs(crest).max(), shape / np.abs(shape).max(), atol=1e-4)
        slide(page, "#view-scrub", 30)
        np.testing.assert_allclose(nodes(page) - rest, -crest, atol=1e-9)
        assert abs(eye(page)[0] - first[0]) > 0.1  # The reader's view outlives playing and choosing.

        page.emulate_media(media="print")
        assert page.is_hidden("#view-plot") and page.is_visible("#view img")
        assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 14


def test_names_stay_text_in_the_page_and_in_plotly(opened, hostile):
    with opened("named") as page:
        assert page.inner_text("h1").startswith(hostile)
        page.select_option("#view-choose", label="At rest")
        page.locator("#view-plot").scroll_into_view_if_needed()
        settle(page)
        # Project the middle of member 6, the first string, to the screen, and point at it.
        x, y = page.evaluate(
            f"""() => {{
                const scene = {SCENE}, {{model, view, projection}} = scene.glplot.cameraParams;
                const line = {PLOT}.data[1];
                const times = (m, v) => [0, 1, 2, 3].map(r => v.reduce((sum, x, c) => sum + m[4 * c + r] * x, 0));
                const at = [line.x, line.y, line.z].map((v, k) => (v[0] + v[1]) / 2 * scene.dataScale[k]);
                const [x, y, , w] = times(projection, times(view, times(model, [...at, 1])));
                const box = scene.glplot.canvas.getBoundingClientRect();
                return [box.left + box.width * (1 + x / w) / 2, box.top + box.height * (1 - y / w) / 2];
            }}"""
        )
        page.mouse.move(x, y)
        assert page.text_content(".hovertext") == f"String 6 ({hostile})56,050 N"


def test_a_planar_model_at_rest_has_nothing_to_play(opened):
    with opened("planar") as page:
        page.select_option("#view-choose", label="At rest")
        assert page.is_visible("#view-plot canvas") and page.is_disabled("#view-play")


@pytest.mark.parametrize("name", ["model", "campaign"])
def test_without_webgl_the_picture_stands_in(opened, name):
    with opened(name, webgl=False) as page:
        assert page.is_hidden("#view-play")
        assert page.is_visible("#view img") and page.is_visible("#view .fallback")


def test_an_undecided_verdict_on_a_phone(opened, made, hostile):
    with opened("undecided", webgl=False, width=360) as page:
        assert page.inner_text("#outcome strong") == "UNDECIDED"
        head, passed, undecided = page.eval_on_selector_all(
            "#outcome strong, .folds .mark", "all => all.map(one => getComputedStyle(one).color)"
        )
        assert head == undecided != passed
        box = page.locator("#cautions").bounding_box()
        assert box["y"] + box["height"] < 640 and hostile in page.inner_text("#cautions")
        table, check = page.locator("table").first, made("undecided").checks[-1]
        for width in (900, 320, 360):  # The rows fold up to 896 px.
            page.set_viewport_size({"width": width, "height": 700})
            assert table.evaluate(
                "t => [t.parentNode, ...t.querySelectorAll('td')].every(e => e.scrollWidth <= e.clientWidth)"
            )
            for shown in (check.where, check.reason[1:], "0.019999", "≤ 0.02", "± 3e−05"):
                assert shown in table.inner_text()
