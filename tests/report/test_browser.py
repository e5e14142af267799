"""The report in Chromium: on a phone, on a desk and on paper, with labels that try to break it."""

import os
import re
import shutil

import pytest
from report.pages import RATES, study

import fastsurv as fs

pytestmark = pytest.mark.slow
LABELS = (
    "<script>window.ran=1</script>",
    '"><img src=x onerror="window.ran=1">',
    "W" * 90,
    "\u202eevil $x^{$ &amp;",
    "مرحلة 日本語",
    "</style></title><!--",
    "=1+1\nline",
    "_ (x",
)
A4_TEXT = 673  # pixels between the margins


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("FASTSURV_REQUIRE_BROWSER") else pytest.skip)("no Chromium")
    from playwright.sync_api import sync_playwright

    data = study(1600, LABELS, LABELS[:2]).rename(columns={"stage": LABELS[1], "sex": LABELS[2]})
    own = {"outcome": LABELS[5], "covariates": [LABELS[2]], "rates": RATES, "age": "age"}
    own |= {"censored_value": "alive", "cause": LABELS[0], "at": range(300, 2400, 300)}
    path = tmp_path_factory.mktemp("page") / "report.html"
    fs.report("days", "status", LABELS[1], data=data, time_unit="days", **own).save(path)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        page, heard = browser.new_page(offline=True), []
        page.on("request", lambda request: heard.append(request.url[:5]))
        page.on("console", lambda message: heard.append(message.text))
        page.goto(path.as_uri())
        page.heard = heard
        yield page
        browser.close()


def test_labels_stay_text_and_nothing_is_fetched(tab):
    assert tab.evaluate("[window.ran, document.scripts.length]") == [None, 0]
    assert set(tab.heard) <= {"file:", "data:"}
    assert tab.title() == f"{LABELS[5]} by {LABELS[1]}"
    names = set(tab.locator("tbody th").all_text_contents())
    assert {own.replace("\n", "\\n").replace("\u202e", "\\u202e") for own in LABELS} <= names
    assert tab.evaluate("[...document.images].map(own => own.naturalWidth > 0)") == [True] * 5


@pytest.mark.parametrize("width", [320, 375, 1280])
def test_the_page_never_scrolls_sideways(tab, width):
    tab.emulate_media(media="screen")
    tab.set_viewport_size({"width": width, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_nothing_is_cut_off_in_print(tab):
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": A4_TEXT, "height": 1000})
    edges = "[...document.querySelectorAll('body *')].map(own => own.getBoundingClientRect().right)"
    assert max(tab.evaluate(edges)) <= A4_TEXT + 0.5
    assert 5 < len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) < 40
