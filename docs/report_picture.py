"""Remake docs/report.png from simulated data. Run as `python -m docs.report_picture`; it needs Chromium."""

import io
from pathlib import Path

from PIL import Image

from tests.support.browser import chromium, opened
from tests.support.commands import command
from tests.support.history import write_history
from tests.support.trials import scratch

# The summary, the active alarm's curves, and the map of the shaded array.
EXCERPT = """
header, footer, #history, #unalarmed, section > h2, .lead, .tiles, .card:not(#alarm-1, #array-2),
#alarm-1 > .pair, #array-2 > :is(.pair, p:not(.key), figure:first-of-type), figcaption { display: none }
body { padding: 1px 20px 20px }
"""

if __name__ == "__main__":
    with scratch() as folder, chromium() as browser:
        command(write_history(folder, days=21), "report", "--output", "report.html")
        with opened(browser, folder / "report.html", width=1000) as (page, _):
            page.add_style_tag(content=EXCERPT)
            shot = page.screenshot(full_page=True)
    image = Image.open(io.BytesIO(shot)).quantize(256, dither=Image.Dither.NONE)
    image.save(Path(__file__).with_name("report.png"), optimize=True)
