"""The page in headless Chromium."""

import re
import shutil

import pytest

from tests.support.browser import CHROMIUM, DESKTOP, PHONE, chromium, opened
from tests.support.commands import command

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")

NOTE = '</dd><script>alert(1)</script><img src=x onerror="alert(2)"> {{ 7 * 7 }} &amp; ' + "w" * 150
MODULE = "</p><b id=module>$x^2$"


def test_the_page_stands_alone_on_a_desk_on_a_phone_and_on_paper(roof, tmp_path):
    folder = shutil.copytree(roof, tmp_path / "roof")
    site = folder / "site.toml"
    site.write_text(site.read_text().replace('"fl60"', f'"{MODULE}"').replace(".fl60", f'."{MODULE}"'))
    command(folder, "ack", "west", "--note", NOTE)
    command(folder, "report", "--output", "page.html")

    with chromium() as browser:
        for width in (DESKTOP, PHONE):
            with opened(browser, folder / "page.html", width) as (page, noises):
                assert page.evaluate("document.documentElement.scrollWidth") == width
                # Below three quarters of its own size, a picture's text is too small to read.
                scales = page.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")
                assert len(scales) > 20
                assert all(0.7 < scale < 1.3 for scale in scales)
                assert page.locator("script, #module").count() == 0
                assert NOTE in page.inner_text("#alarm-1")
                assert MODULE in page.inner_text("#array-1")
                assert "The plant produced" in page.inner_text(".banner")
                work = page.locator("#work li").all_inner_texts()
                assert ("short circuit" in work[0], "recurring shade" in work[-1]) == (True, True)
                assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
                page.click("#work a")
                assert abs(page.locator("#alarm-1").bounding_box()["y"]) < 2
                if width == DESKTOP:
                    assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 10
                assert noises == []
