"""Reports in a real browser: on a phone, on a desk and in print."""

import re
import shutil
from pathlib import Path

import pytest
from pictures import OFFLINE
from playwright.sync_api import sync_playwright

import fvsmp as fv
from fvsmp.plots import write_report

CASES = Path(__file__).parents[2] / "cases"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PHONE, DESK, A4 = 390, 1280, 672
LONG = "<script>alert(1)</script>" + "x" * 150

OUT_OF_SIGHT = """() => [...document.querySelectorAll("main *")]
    .filter(e => e.getBoundingClientRect().right > innerWidth + 1
        || e.scrollWidth > e.clientWidth + 1 && e.clientWidth)
    .map(e => e.outerHTML.slice(0, 80))"""
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("p, td, dd")]
    .map(e => parseFloat(getComputedStyle(e).fontSize)))"""

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="the browser test was skipped: no chromium is on the PATH"
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


def odd_case():
    jumps = [fv.Transition("up", LONG, fv.empirical(range(100, 200))), fv.Transition(LONG, "up", rate=0.5)]
    model = fv.Model(jumps, "up", [LONG], rewards={LONG: fv.Reward({LONG: 1, "up": 2})})
    measures = [
        fv.Measure("state_probability", state=LONG, t=[110, 150]),
        fv.Measure("steady_reward", reward=LONG),
    ]
    return fv.Case(model, measures, title=LONG, time_unit="h", units={LONG: LONG})


@pytest.fixture(scope="module", params=["safety-function", "pump-station", "preventive-maintenance", "odd"])
def report(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    case = odd_case() if request.param == "odd" else fv.load_case(CASES / f"{request.param}.toml")
    write_report(case.run(), path)
    return path


@pytest.mark.parametrize(("width", "media"), [(PHONE, "screen"), (DESK, "screen"), (A4, "print")])
def test_nothing_is_clipped_and_every_picture_shows(browser, report, width, media):
    page = browser.new_page(viewport={"width": width, "height": 844})
    events = []
    page.on("request", lambda request: events.append(request.url))
    for kind in ("console", "dialog", "pageerror"):
        page.on(kind, lambda event: events.append(event))
    page.emulate_media(media=media)
    page.goto(report.as_uri())
    assert page.evaluate(OUT_OF_SIGHT) == []
    assert (
        page.evaluate("[...document.images].map(image => image.naturalWidth > 50)").count(True)
        == page.locator("img").count()
        > 2
    )
    assert page.evaluate(SMALLEST_TEXT) >= (13 if media == "screen" else 11)
    assert [event for event in events if not str(event).startswith("data:")] == [report.as_uri()]
    page.close()


def test_the_first_screen_of_a_phone_and_the_first_page_in_print_hold_the_answer(browser, scratch):
    write_report(fv.load_case(CASES / "pump-station.toml").run(), "report.html")
    page = browser.new_page(viewport={"width": PHONE, "height": 844})
    page.goto(Path("report.html").resolve().as_uri())
    tiles = page.locator(".tiles")
    box = tiles.bounding_box()
    assert box["y"] + box["height"] < 844
    assert re.search(
        r"99\.983%.*1\.48 hours.*0\.177.*13,000 EUR.*49,500 h.*8\.37 h", tiles.inner_text(), re.DOTALL
    )
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 5
