"""The built book, read in Chromium with no network. Run by `make pages`."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
SOURCES = sorted([*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/*.md")])
PHONE, DESKTOP = 375, 1400  # Widths, in pixels.


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "Put chromium or google-chrome on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


class Page:
    """A source's page at some width, with its equations set."""

    def __init__(self, browser, name, width):
        viewport = {"width": width, "height": 800}
        self.tab = tab = browser.new_page(viewport=viewport, offline=True)
        self.name, self.trouble = name, []
        tab.on("requestfailed", lambda request: self.trouble.append(request.url))
        tab.on("pageerror", lambda error: self.trouble.append(str(error)))
        tab.goto((ROOT / "_build/html/book" / f"{name}.html").as_uri())
        if self.each("article .math", "1"):
            tab.wait_for_function("window.MathJax?.startup?.promise")
            tab.evaluate("MathJax.startup.promise")
        tab.evaluate("document.fonts.ready.then(() => new Promise(setTimeout))")

    def each(self, selector, expression):
        script = f"all => all.map(e => {expression})"
        return self.tab.eval_on_selector_all(selector, script)


@pytest.fixture(scope="module", params=SOURCES, ids=lambda path: path.stem)
def phone(browser, request):
    page = Page(browser, request.param.stem, PHONE)
    yield page
    page.tab.close()


def test_it_renders(phone):
    each = phone.each
    assert all(each("article .math", "!!e.querySelector('mjx-container')"))
    assert not each("mjx-merror, mjx-mtext[style*='red']", "e.textContent")
    prose = each(
        "article p:not(:has(code, .math)), article td:not(:has(code))", "e.innerText"
    )
    assert not [text for text in prose if "$" in text or "**" in text]
    assert not each(".stderr, .traceback, .system-message, .problematic", "e.innerText")
    assert all(each("article img", "e.complete && e.naturalWidth > 0 && e.alt != ''"))
    if (ROOT / "book" / f"{phone.name}.ipynb").exists():
        assert each("article .cell_output", "1")
    assert not phone.trouble


def test_its_links_lead_somewhere(phone):
    for link in set(phone.each("a[href]", "e.href")):
        url = urlparse(link)
        if url.scheme == "file":
            target = Path(unquote(url.path))
            assert target.is_file(), link
            if url.fragment:
                anchor = f'id="{unquote(url.fragment)}"'
                assert anchor in target.read_text("utf-8"), link


def test_equation_numbers_and_citations_are_links(phone):
    unlinked = """{
        const copy = e.cloneNode(true);
        copy.querySelectorAll("a, code, .math").forEach(part => part.remove());
        return copy.textContent;
    }"""
    prose = phone.each("article p", unlinked)
    assert not [text for text in prose if re.search(r"\s\(([1-9]|10)\)", text)]
    vague = phone.each("article a[href$='bibliography.html']", "e.innerText")
    assert not [text for text in vague if "bibliography" not in text.lower()]


def test_it_fits_a_phone(phone):
    assert phone.tab.evaluate("document.documentElement.scrollWidth") <= PHONE
    equations = "div.math, div.math > mjx-container"
    scrolls = "e.scrollWidth > e.clientWidth && e.textContent"
    assert not [text for text in phone.each(equations, scrolls) if text]
    # Labels are 11 points at 120 dots an inch. They should come to ten pixels.
    scales = phone.each(".cell_output img", "e.width / e.naturalWidth")
    assert all(11 * 120 / 72 * scale >= 10 for scale in scales)


@pytest.mark.parametrize(
    ("name", "text", "target"),
    [
        ("table_2", "(5)", r"\(5\)min"),
        ("table_1", "(4)", r"\(4\)min"),
        ("table_1", "Zhu, Leus and Giannakis", "^Zhu.*Sparsity-cognizant"),
        ("ecg", "PhysioNet", "^Goldberger"),
    ],
)
def test_a_link_reaches_the_right_target(browser, name, text, target):
    tab = Page(browser, name, DESKTOP).tab
    with tab.expect_navigation():
        tab.get_by_role("link", name=text, exact=True).first.click()
    expect(tab.locator(":target")).to_have_text(re.compile(target))
    tab.close()


@pytest.mark.parametrize("name", ["index", "figures", "which_method"])
def test_open_tables_fit_a_phone(browser, name):
    page = Page(browser, name, PHONE)
    cut = "e.scrollWidth > e.clientWidth + 1 && e.textContent"
    assert not any(page.each(".cell_output table:not(details table)", cut))
    page.tab.close()


def test_a_desktop_has_one_search_box_and_no_empty_bar(browser):
    tab = Page(browser, "problem", DESKTOP).tab
    expect(tab.locator(".search-button-field:visible")).to_have_count(1)
    assert tab.locator(".bd-header-article").bounding_box()["y"] < 2
    tab.close()


def test_a_phone_can_open_the_contents(browser):
    tab = Page(browser, "problem", PHONE).tab
    tab.locator(".primary-toggle:visible").click()
    expect(tab.get_by_role("link", name="Bibliography")).to_be_visible()
    tab.close()
