"""The synthetic cohort on disk, laid out as FreeSurfer's longitudinal stream and ADNI would."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from longshape.core.threads import Workers
from longshape.demo import design
from longshape.demo.anatomy import Head
from longshape.demo.images import paint
from longshape.io.atomic import atomic_folder
from longshape.io.tables import write_table
from longshape.io.transforms import xfm_text

NOTICE = f"""\
SYNTHETIC DATA. longshape made everything in this folder from formulas and random numbers. It describes no person, and
none of it comes from ADNI or FreeSurfer, whose formats it imitates.

Planted: women's disease runs {design.FEMALE_PACE:g} times as fast as men's, and their hippocampus is more curved;
APOE4 carriers start {-design.CARRIER_ONSET:g} years earlier; controls only age.
Education, marriage and amyloid have no effect.
Troubles: people differ in size from birth, sites differ, 3 T measures about 3 % more than 1.5 T and some change over,
follow-up is uneven, and one segmentation of every 40 subjects leaks.
{design.TRUTH} has each subject's values.
"""


def write_cohort(settings: Mapping[str, Any], folder: str | PathLike[str], threads: int = 1) -> None:
    """Write the cohort of the config's `demo`: a table, the truth, and a SUBJECTS_DIR."""
    people = design.draw_people(settings)
    with atomic_folder(folder) as scratch, Workers(threads) as workers:

        def write(person: design.Person) -> None:
            rng = np.random.default_rng([settings["seed"], person.number, 1])
            write_person(person, scratch / design.FOLDERS, rng, settings.get("image_voxel", 2))

        list(workers.map(write, people))
        design.study_table(people).to_csv(scratch / design.TABLE, index=False)
        write_table(scratch / design.TRUTH, design.truth_table(people))
        (scratch / design.NOTICE).write_text(NOTICE, encoding="utf-8")


def write_person(person: design.Person, subjects_dir: Path, rng: np.random.Generator, voxel: int = 2) -> None:
    head = Head(person.bend, rng, person.size)
    for visit in person.days:
        files = {key: subjects_dir / person.folder(visit) / name for key, name in design.FILES.items()}
        files["transform"].parent.mkdir(parents=True)
        files["transform"].write_text(xfm_text(head.to_standard, "synthetic"), encoding="ascii")
        stage, bias = person.atrophy(visit), person.scanner_erosion(visit)
        labels = head.labels(stage, rng, bias, person.leaks(visit))
        nibabel.MGHImage(labels, head.affine).to_filename(files["path"])
        nibabel.MGHImage(*paint(head, stage, bias, rng, voxel)).to_filename(files["image"])
    (subjects_dir / person.name).mkdir()
    time_points = "".join(f"{person.name}_{visit}\n" for visit in person.days)
    (subjects_dir / person.name / "base-tps").write_text(time_points, encoding="ascii")
