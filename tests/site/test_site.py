"""Drive the rendered book in headless Chromium, which may reach nothing but the book."""

import io
import json
import socket
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlsplit

import pytest
import yaml
from bs4 import BeautifulSoup
from PIL import Image

ROOT = Path(__file__).parents[2]
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
NOTEBOOKS = [name for name in PAGES if (ROOT / f"{name}.ipynb").exists()]
CHECKS = Path(__file__).with_name("checks.js").read_text(encoding="utf-8")
PHONE = {"width": 360, "height": 740}


@contextmanager
def visit(browser, base, path):
    """Open a page in dark mode, and yield it with a growing list of its bad requests."""
    faults = []

    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    def note_failure(response):
        if response.status >= 400:
            faults.append(f"failed request: {response.url}")

    with browser.new_context(color_scheme="dark", reduced_motion="reduce") as context:
        context.set_default_timeout(120_000)  # A busy machine is no fault of the page.
        context.route(lambda url: not url.startswith(base), block)
        context.on("response", note_failure)
        page = context.new_page()
        page.goto(base + path)
        yield page, faults


def check(page, name):
    return page.evaluate(f"{CHECKS}.{name}()")


@cache
def anchors(file):
    soup = BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")
    return {tag["id"] for tag in soup.find_all(id=True)}


def link_faults(page, base, folder):
    for link in set(page.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")):
        if urlsplit(link).netloc != urlsplit(base).netloc:
            continue
        address, anchor = urldefrag(link)
        file = folder / unquote(address.removeprefix(base).partition("?")[0])
        if not (address.startswith(base) and file.is_file()):
            yield f"broken link: {link}"
        elif anchor and unquote(anchor) not in anchors(file):
            yield f"broken anchor: {link}"


def dark_mode_faults(page):
    """Figures are drawn in dark ink, so the paper along their edge must show up light."""
    for image in page.locator("article img:visible").all():
        shown = Image.open(io.BytesIO(image.screenshot())).convert("L")
        margin = shown.crop((0, 0, 4, shown.height)).tobytes()
        if sorted(margin)[len(margin) // 2] < 180:
            yield f"unreadable in dark mode: {image.get_attribute('src')}"


def audit(browser, base, folder, path):
    """Everything that is wrong with one page."""
    with visit(browser, base, path) as (page, faults):
        for name in ("maths", "markup", "images", "unfold"):
            faults += check(page, name)
        faults += link_faults(page, base, folder)
        faults += dark_mode_faults(page)
        page.set_viewport_size(PHONE)
        faults += check(page, "overflow")
        return faults


@pytest.fixture(scope="module")
def base(site, serve):
    return serve(site)


@pytest.mark.parametrize("name", PAGES)
def test_page_has_no_fault(browser, base, site, name):
    faults = audit(browser, base, site, f"{name}.html")
    assert not faults, "\n".join(faults)


def test_the_address_of_the_site_leads_to_the_front_page(browser, base):
    with visit(browser, base, "") as (page, faults):
        page.wait_for_url(f"{base}{TOC['root']}.html")
        # The theme must follow the reader's preference, or the pages were not audited in the dark.
        assert page.locator("html").get_attribute("data-theme") == "dark"
        assert not faults


@pytest.mark.parametrize(("query", "found"), [("central+condition", True), ("xylophone", False)])
def test_search(browser, base, query, found):
    with visit(browser, base, f"search.html?q={query}") as (page, faults):
        page.locator("p.search-summary:not(:empty)").wait_for()
        hits = page.locator("ul.search a[href*='theory/central-condition']").count()
        assert (hits > 0) == found
        assert not faults


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_download_button_gives_the_stored_notebook(site, name):
    page = site / f"{name}.html"
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    download = page.parent / soup.select_one("a.btn-download-source-button")["href"]
    assert json.loads(download.read_bytes()) == json.loads((ROOT / f"{name}.ipynb").read_bytes())


@pytest.fixture
def audit_planted(browser, site, serve, tmp_path):
    """Audit a small dark page with the given body and the book's MathJax."""
    (tmp_path / "mathjax").symlink_to(site / "_static" / "mathjax")
    Image.new("RGBA", (50, 50), "white").save(tmp_path / "white.png")
    Image.new("RGBA", (50, 50), (0, 0, 0, 0)).save(tmp_path / "clear.png")

    def plant(body):
        (tmp_path / "page.html").write_text(
            '<!doctype html><link rel="icon" href="data:,">'
            '<script defer src="mathjax/tex-chtml.js"></script>'
            f'<body style="background: #111"><article id="top">{body}</article>'
        )
        return audit(browser, serve(tmp_path), tmp_path, "page.html")

    return plant


WIDE = '<div style="width: 900px">wide</div>'


def test_a_sound_planted_page_passes(audit_planted):
    assert not audit_planted(
        r'<span class="math">\(\eta\)</span> <a href="page.html#top">up</a> <code>$HOME</code>'
        f'<img src="white.png" alt="A blank sheet"><div style="overflow-x: auto">{WIDE}</div>'
    )


@pytest.mark.parametrize(
    ("fault", "body"),
    [
        ("TeX error", r'<span class="math">\(\nosuchmacro\)</span>'),
        ("TeX error", r'<span class="math">\(x^1^2\)</span>'),
        ("maths not typeset", r'<span class="math">\(\frac{1\)</span>'),
        ("raw markup", "<p>a rate $x$</p>"),
        ("broken link", '<a href="absent.html">on</a>'),
        ("broken link", '<a href="/page.html">on</a>'),
        ("broken anchor", '<a href="page.html#absent">on</a>'),
        ("failed request", '<script src="absent.js"></script>'),
        ("missing figure", '<img src="absent.png" alt="Nothing">'),
        ("no alt text", '<img src="white.png">'),
        ("no alt text", '<img src="white.png" alt="_images/white.png">'),
        ("unreadable in dark mode", '<img src="clear.png" alt="No paper">'),
        ("overflow", WIDE),
        ("overflow", f'<div style="overflow: hidden">{WIDE}</div>'),
        ("overflow", f"<details>{WIDE}</details>"),
    ],
)
def test_a_planted_fault_is_found(audit_planted, fault, body):
    assert any(found.startswith(fault) for found in audit_planted(body))


def test_an_outside_request_is_found_and_blocked(audit_planted):
    with socket.create_server(("127.0.0.1", 0)) as outside:
        url = f"http://127.0.0.1:{outside.getsockname()[1]}/script.js"
        assert audit_planted(f'<script src="{url}"></script>') == [f"outside request: {url}"]
        outside.setblocking(False)
        with pytest.raises(BlockingIOError):
            outside.accept()
