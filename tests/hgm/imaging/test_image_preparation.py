import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from longshape.core.errors import InputError
from longshape.hgm.imaging.preprocess import make_reference, prepare_subject
from longshape.hgm.settings import Preparation
from longshape.io.images import read_image
from longshape.io.transforms import xfm_text

SPOT = np.array([14.0, -10.0, 6.0])
LIA = np.array([[-4, 0, 0, 64], [0, 0, 4, -64], [0, -4, 0, 64], [0, 0, 0, 1.0]])


def move(degrees, shift, scale=1.0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = scale * Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift
    return matrix


def scan(path, to_common, gain=100.0):
    """An ellipsoid with dark spots, as a scanner would see it, in FreeSurfer's orientation."""
    points = nibabel.affines.apply_affine(to_common @ LIA, np.moveaxis(np.indices((32, 32, 32)), 0, -1))
    values = 1 / (1 + np.exp(20 * (np.linalg.norm(points / [36, 46, 30], axis=-1) - 1)))
    for spot in (SPOT, [-12, 20, -8]):
        values *= 1 - np.exp(-np.square(points - spot).sum(-1) / 60)
    nibabel.MGHImage((20 + gain * values).astype(np.float32), LIA).to_filename(path)
    return str(path)


def spot_position(image):
    dimension = image.values.ndim
    points = np.moveaxis(np.indices(image.values.shape), 0, -1) @ image.affine[:3, :dimension].T + image.affine[:3, 3]
    weights = np.maximum(0.7 - image.values, 0) * (np.linalg.norm(points - SPOT, axis=-1) < 10)
    return np.tensordot(weights, points, dimension) / weights.sum()


@pytest.mark.parametrize("source", ["registration", "transform"])
def test_visits_land_in_the_common_space_with_equal_intensities(tmp_path, source):
    first = move([5, -4, 8], [4, -3, 2], 1.08)
    second = first @ move([-3, 2, 4], [2, 3, -2])
    paths = [scan(tmp_path / "a.mgz", first), scan(tmp_path / "b.mgz", second, gain=700)]
    (tmp_path / "a.xfm").write_text(xfm_text(first, "synthetic"))
    visits = pd.DataFrame({"subject": "s", "age": [70, 72], "path": paths, "transform": [str(tmp_path / "a.xfm"), ""]})
    if source == "registration":
        preparation = Preparation(reference=scan(tmp_path / "reference.mgz", np.eye(4)), spacing=3.0)
    else:
        preparation = Preparation(crop=[-50, 50, -60, 60, -40, 40], slice_plane="coronal", slice_position=-10.0)
    table = prepare_subject(visits, make_reference(visits, preparation), preparation, tmp_path / "out")
    images = [read_image(tmp_path / "out" / name) for name in table["path"]]
    assert images[0].values.ndim == (3 if source == "registration" else 2)
    assert np.abs(images[0].values - images[1].values).mean() < 0.01
    for image in images:
        assert spot_position(image) == pytest.approx(SPOT, abs=1.5)
        assert np.percentile(image.values, [5, 99]) == pytest.approx([0, 1], abs=0.06)


def test_a_slice_outside_the_brain_is_refused(tmp_path):
    visits = pd.DataFrame({"subject": ["s"], "age": 70, "path": scan(tmp_path / "a.mgz", np.eye(4))})
    preparation = Preparation(slice_plane="axial", slice_position=55.0)
    with pytest.raises(InputError, match=r"no tissue.*spans"):
        prepare_subject(visits, make_reference(visits, preparation), preparation, tmp_path / "out")
