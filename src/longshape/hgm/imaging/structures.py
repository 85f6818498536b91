"""The map of images checked against segmentations: each structure's mean log-Jacobian beside its change of volume.

Both are taken on the grid that was fitted, so for a slice they are changes of area in that slice.
"""

import json
import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.hgm.imaging.change import own_change, percent_within
from longshape.hgm.imaging.preprocess import normalize, placements, resample
from longshape.hgm.rates import age_spread
from longshape.hgm.settings import Preparation
from longshape.hgm.storage import ImageGeodesic
from longshape.hgm.study import Layout, Study
from longshape.hgm.summaries import disagreements, rates_by_group
from longshape.io.images import Image, read_image
from longshape.io.tables import read_result, write_table
from longshape.stats.lines import own_line

logger = logging.getLogger(__name__)

# The two disagree if they clearly differ, and by more than this share of the volume's change and this many % a year.
TOLERANCE = 0.25
NEGLIGIBLE = 0.2
FEWEST_VOXELS = 4
COLUMNS = ["subject", "structure", "age_spread", "log_jacobian", "volume", "problem"]


def check_structures(
    study: Study,
    layout: Layout,
    structures: Mapping[str, Sequence[int]],
    preparation: Preparation | None,
    noise_sd: float,
) -> None:
    """Write `subject_structures.tsv` and `structures.tsv` from the visits' `segmentation`, or else remove them.

    A structure's labels are empty if it is every voxel that is not 0.
    """
    by_subject, by_group = layout.folder / "subject_structures.tsv", layout.folder / "structures.tsv"
    if not structures:
        by_subject.unlink(missing_ok=True)
        by_group.unlink(missing_ok=True)
        return
    rows = []
    for subject in study.subjects:
        try:
            rows += _measure(study.of(subject), layout, structures, preparation, noise_sd)
        except InputError as error:
            logger.warning("warning: left out of the check of structures: %s", error)
            rows += [{"subject": subject, "structure": name, "problem": str(error)} for name in structures]
    subjects = pd.DataFrame(rows, columns=COLUMNS)
    tables = [_compare(study, name, subjects[subjects["structure"] == name]) for name in structures]
    table = pd.concat(tables, ignore_index=True)
    for warning in disagreements(table):
        logger.warning("warning: %s", warning)
    write_table(by_subject, subjects)
    write_table(by_group, table)


def _measure(
    visits: pd.DataFrame,
    layout: Layout,
    structures: Mapping[str, Sequence[int]],
    preparation: Preparation | None,
    noise_sd: float,
) -> list[dict[str, object]]:
    """A subject's rows, in % a year; none without a slope."""
    subject = visits["subject"].iloc[0]
    geodesic = ImageGeodesic.load(layout.regression(subject))
    if geodesic.momenta is None:
        return []
    ages, shares = [], []
    for visit, matrix in zip(visits.itertuples(), _matrices(visits, layout, preparation), strict=True):
        if visit.segmentation:
            labels = read_image(visit.segmentation, subject)
            ages.append(visit.age)
            shares.append({name: _share(labels, own, matrix, geodesic.image) for name, own in structures.items()})
    if len(set(ages)) < 2 or ages[0] != visits["age"].min():
        raise InputError("too few segmentations", "Give those of the first visit and a later one", subject=subject)
    change, rows = own_change(geodesic, noise_sd), []
    for name in structures:
        row: dict[str, object] = {"subject": subject, "structure": name, "age_spread": age_spread(ages)}
        volumes = [share[name].sum(dtype=float) for share in shares]
        if min(volumes) < FEWEST_VOXELS:
            row["problem"] = "at some visit the structure is not in the slice or box that was fitted"
        else:
            row["log_jacobian"] = percent_within(change, shares[0][name])
            row["volume"] = 100 * own_line(ages, np.log(volumes)).known_slopes.item()
        rows.append(row)
    return rows


def _matrices(visits: pd.DataFrame, layout: Layout, preparation: Preparation | None) -> list[Array]:
    """Those that preprocessing applied to the scans; found again if its folder does not record them."""
    if preparation is None:
        return [np.eye(4)] * len(visits)
    prepared = read_result(layout.images(visits["subject"].iloc[0]) / "visits.tsv")
    if "to_common" in prepared:
        return [np.array(json.loads(text)) for text in prepared["to_common"]]
    scans = [normalize(read_image(path)) for path in visits["path"]]
    return placements(visits, scans, read_image(layout.reference), preparation)


def _share(labels: Image, wanted: Sequence[int], matrix: Array, grid: Image) -> Array:
    """How much of each voxel of `grid` the structure fills."""
    if labels.values.ndim < grid.values.ndim:
        raise InputError("the segmentation is 2D and the images 3D", "Give the labels of the whole scan")
    mask = np.isin(labels.values, wanted) if wanted else labels.values != 0
    if not mask.any():
        return np.zeros_like(grid.values)
    inside = np.argwhere(mask)
    margin = np.ceil(2 * min(grid.spacing) / np.array(labels.spacing)).astype(int) + 1  # the reach of smoothing
    low, high = np.maximum(inside.min(0) - margin, 0), inside.max(0) + margin + 1
    affine = labels.affine.copy()
    affine[:3, 3] += affine[:3, : mask.ndim] @ low
    box = mask[tuple(map(slice, low, high))].astype(np.float32)
    return resample(Image(box, affine), matrix, grid).values


def _compare(study: Study, name: str, subjects: pd.DataFrame) -> pd.DataFrame:
    subjects = subjects.assign(gap=subjects["log_jacobian"] - subjects["volume"])
    mapped, volume, gap = (rates_by_group(study, subjects, column) for column in ("log_jacobian", "volume", "gap"))
    table = mapped.rename(columns={"change": "log_jacobian"}).assign(volume=volume["change"])
    table = table.assign(volume_low=volume["low"], volume_high=volume["high"])
    large = gap["change"].abs() > np.maximum(TOLERANCE * volume["change"].abs(), NEGLIGIBLE)
    table["disagree"] = large & (gap["low"] * gap["high"] > 0)
    table.insert(0, "structure", name)
    return table
