"""Remake docs/report.png from simulated data. Run as `python -m docs.report_picture`; it needs Chromium."""

import io
from pathlib import Path

from PIL import Image

from tests.support.browser import chromium, opened
from tests.support.commands import command
from tests.support.plants import Simulation, String, dead, dirt, shadow, short
from tests.support.trials import scratch

PLANT = Simulation(
    {
        "east": String(effects=(shadow((7.5, 10.2), 0.25),)),
        "west": String(effects=(short(250.5, 1, 10),)),
        "garage": String(8, effects=(dead(140.4, 149.6), dirt(190, 0.1, 230))),
    },
    days=365,
    sensors=("irradiance",),
    start="2026-01-01",
)
FIRST_SCREEN = "footer, main > :not(#summary, #work, #energy) { display: none }"

if __name__ == "__main__":
    with scratch() as folder, chromium() as browser:
        PLANT.write(folder)
        site = folder / "site.toml"
        site.write_text(site.read_text().replace("[site]", '[site]\nprice = 0.28\ncurrency = "EUR"'))
        command(folder, "report", "log.csv", "--output", "report.html")
        with opened(browser, folder / "report.html", width=1000) as (page, _):
            page.add_style_tag(content=FIRST_SCREEN)
            shot = page.screenshot(full_page=True)
    image = Image.open(io.BytesIO(shot)).quantize(256, dither=Image.Dither.NONE)
    image.save(Path(__file__).with_name("report.png"), optimize=True)
