"""The page as a reader meets it, in headless Chromium."""

import os
import re
import shutil

import pytest

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")


@pytest.fixture(scope="module")
def visit(full_report):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"], chromium_sandbox=not is_root()
        )
        page, messages, requests = browser.new_page(offline=True), [], []
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((full_report / "report.html").as_uri())
        yield page, messages, requests
        browser.close()


def is_root():
    """Chromium's sandbox does not start for root."""
    return hasattr(os, "geteuid") and os.geteuid() == 0


def test_no_errors_and_no_requests(visit, full_report):
    page, messages, requests = visit
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [(full_report / "report.html").as_uri()]
    assert "could not be drawn" not in page.content()


def test_every_link_and_reference_has_one_target(visit):
    page = visit[0]
    ids = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    links = page.eval_on_selector_all("a", "all => all.map(link => link.getAttribute('href'))")
    references = re.findall(r'(?:url\(|xlink:href=")(#[^)"]+)', page.content())
    assert len(ids) == len(set(ids))
    assert len(links) > 20
    assert references
    assert {*links, *references} <= {f"#{name}" for name in ids}
    page.click("#failures a:text-is('wrong')")
    assert page.inner_text(":target > h3").startswith("wrong")


def test_names_stay_text(visit, awkward_problem):
    page = visit[0]
    assert page.locator("b, script").count() == 0
    assert awkward_problem.name in page.inner_text("#overview")
    assert awkward_problem.description in page.inner_text("#problems")


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (360, 740)])
def test_the_first_screen_has_the_answer_and_a_failure(visit, width, height):
    page = visit[0]
    page.set_viewport_size({"width": width, "height": height})
    page.evaluate("scrollTo(0, 0)")
    assert "in 2 of 8 problems" in page.inner_text("h1")
    command = page.locator("#failures pre").first
    assert command.inner_text() == "mmqbench run suite.toml --only=wrong"
    assert command.bounding_box()["y"] < height
    assert page.evaluate("document.documentElement.scrollWidth") <= width
