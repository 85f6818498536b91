"""A self-contained page with a picture of every visit, the worst subjects first."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape
from longshape.preprocess.flags import MEANINGS
from longshape.preprocess.pictures import HEIGHT, WIDTH, Camera
from longshape.preprocess.quality import SET_ASIDE, summary


def subject_shapes(visits: pd.DataFrame, folder: Path) -> list[Shape | None]:
    """The aligned shapes of some rows of the quality table; None where there is none."""
    return [read_shape(folder / path) if path else None for path in visits["path"].fillna("")]


def quality_page(
    quality: pd.DataFrame, folder: Path, reference: Shape, synthetic: bool = False, meanings: Mapping[str, str] = {}
) -> str:
    """The HTML for the quality table of the structure in `folder`. `meanings` are those of further flags.

    A subject with a file in the column `slices` gets that picture too.
    """
    camera = Camera(reference)
    subjects: list[dict[str, Any]] = []
    for subject, rows in quality.groupby("subject", sort=False):
        visits, picture = rows.sort_values(["age", "visit"]), io.BytesIO()
        camera.strip(subject_shapes(visits, folder)).save(picture, "PNG")
        encoded = base64.b64encode(picture.getvalue()).decode()
        files = {(folder / file).read_bytes() for file in rows.get("slices", ()) if file}
        slices = [base64.b64encode(content).decode() for content in files]
        subjects.append({"name": subject, "picture": encoded, "slices": slices, "visits": visits.to_dict("records")})
    template = Path(__file__).with_name("quality_page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            title=f"Quality control: {folder.name}" + " (synthetic data)" * synthetic,
            summary=summary(quality),
            aside=quality[quality["status"] == SET_ASIDE].to_dict("records"),
            subjects=subjects,
            meanings={**MEANINGS, **meanings},
            width=WIDTH,
            height=2 * HEIGHT,
        )
    )
