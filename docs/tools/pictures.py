"""Redraw the manual's pictures, after following the tutorial: python docs/tools/pictures.py [RESULTS]

It needs the tools of development, and `chromium` on the PATH.
"""

import io
import sys
from pathlib import Path

from PIL import Image, ImageDraw

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from browser import chromium, explorer  # noqa: E402

FIGURES = {
    "quality": "left_hippocampus_quality",
    "timeline": "timeline_courses",
    "course": "left_hippocampus_progression",
    "effects": "left_hippocampus_cofactor_effects",
    "trial": "trial_sizes",
    "map": "where_left_hippocampus_1",
}
WIDTH = 1200  # pixels


def save(image, name):
    image = image.convert("RGB")
    image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    image.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


def forecast(report):
    """The report's view of one person on the timeline."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 900})
        page.set_default_timeout(120_000)
        page.goto(report.resolve().as_uri())
        image = Image.open(io.BytesIO(explorer(page, "people").screenshot()))
    ImageDraw.Draw(image).text((image.width - 8, image.height - 6), "synthetic data", "#8a95a0", anchor="rs")
    return image


def marked(path):
    """The tutorial reads its cohort as a user's own, so the report does not know to mark its figures."""
    image = Image.open(path).convert("RGB")
    larger = Image.new("RGB", (image.width + 32, image.height + 48), "white")
    larger.paste(image, (16, 16))
    ImageDraw.Draw(larger).text(
        (larger.width - 6, larger.height - 6), "synthetic data", "#8a95a0", anchor="rs", font_size=18
    )
    return larger


if __name__ == "__main__":
    results = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results" / "study" / "results"
    for name, stem in FIGURES.items():
        save(marked(results / "figures" / f"{stem}.png"), name)
    save(forecast(results / "report.html"), "forecast")
