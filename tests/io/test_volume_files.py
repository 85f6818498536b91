import gzip
import re
import struct

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from phantoms import AXES, phantom, pose, save

from longshape.core.errors import InputError
from longshape.io.transforms import flirt_to_ras, read_transform, xfm_text
from longshape.io.volumes import Volume, read_volume

MATRIX = pose([10, -20, 5], [3, -4, 5], 1.1)


@pytest.mark.parametrize("suffix", [".mgz", ".mgh", ".nii", ".nii.gz", ".nrrd", ".mha"])
def test_every_format_gives_the_same_volume(tmp_path, suffix):
    volume, path = phantom(AXES["oblique"] @ AXES["anisotropic"]), tmp_path / f"é a{suffix}"
    if suffix in (".nrrd", ".mha"):
        sitk.WriteImage(sitk.ReadImage(save(tmp_path / "a.nii", volume)), str(path))
    else:
        save(path, volume)
    np.testing.assert_array_equal(read_volume(path).data, volume.data)
    np.testing.assert_allclose(read_volume(path).affine, volume.affine, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "last"), [("uint8", 255), ("int16", -3), ("int32", 2035), ("float32", 0.5), ("float32", np.nan)]
)
def test_mgh_values_are_nibabels(tmp_path, kind, last):
    data = phantom().data.astype(kind)
    data[-1, -1, -1] = last
    image = nibabel.load(save(tmp_path / "a.mgz", Volume(data, MATRIX)))
    np.testing.assert_array_equal(read_volume(tmp_path / "a.mgz").data, image.dataobj)
    np.testing.assert_array_equal(read_volume(tmp_path / "a.mgz").affine, image.affine)


def test_bad_volumes_are_explained(tmp_path):
    save(tmp_path / "whole.mgz", phantom())
    save(tmp_path / "series.nii", Volume(np.zeros((4, 4, 4, 2), np.uint8), np.eye(4)))
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    files = {
        "cut.mgz": ((tmp_path / "whole.mgz").read_bytes()[:300], "cannot read"),
        "text.mgz": (b"this is not a volume at all", "not an MGH file"),
        "empty.nii.gz": (b"", "cannot read"),
        "text.nrrd": (b"no", "cannot read"),
        "huge.mgz": (gzip.compress(struct.pack(">5i", 1, 9999, 9999, 9999, 1) + bytes(300)), "a volume may have"),
        "huge.nii": (header.binaryblock + bytes(4), "a volume may have"),
        "series.nii": (None, "several volumes"),
        "absent.mgz": (None, "does not exist"),
    }
    for name, (content, message) in files.items():
        if content is not None:
            (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_volume(tmp_path / name)


@given(st.tuples(*[st.floats(-90, 90)] * 3), st.floats(0.5, 2), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_xfm_round_trip(tmp_path_factory, angles, scale, encoding):
    path, matrix = tmp_path_factory.getbasetemp() / "a.xfm", pose(angles, angles, scale)
    path.write_bytes(xfm_text(matrix, "by Zoë; 1 2 3").replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(read_transform(path), matrix, atol=1e-7)


@given(st.integers(0, 170), st.integers(1, 30), st.text("0 .;-\n=e", max_size=3))
def test_a_damaged_xfm_is_invertible_or_explained(tmp_path_factory, start, length, filler):
    path, text = tmp_path_factory.getbasetemp() / "b.xfm", xfm_text(MATRIX, "")
    path.write_text(text[:start] + filler + text[start + length :])
    try:
        assert np.isfinite(np.linalg.inv(read_transform(path))).all()
    except InputError as error:
        assert "b.xfm" in str(error)


@pytest.mark.parametrize("suffix", [".tfm", ".txt", ".mat", ".h5"])
def test_itk_transforms_move_points_as_itk_resamples(tmp_path, suffix):
    transform = sitk.AffineTransform(MATRIX[:3, :3].ravel().tolist(), [3, -4, 5], [20, 10, -30])
    sitk.WriteTransform(transform, str(tmp_path / f"a{suffix}"))
    fixed = np.array([1.0, 2, 3])
    moving = np.array(transform.TransformPoint(fixed * [-1, -1, 1])) * [-1, -1, 1]
    np.testing.assert_allclose(read_transform(tmp_path / f"a{suffix}") @ [*moving, 1], [*fixed, 1], atol=1e-9)


def test_flirt_identity_joins_the_same_image_stored_either_way():
    ras = phantom(np.diag([0.8, 1, 1.6]))
    flip = np.diag([-1.0, 1, 1, 1])
    flip[0, 3] = len(ras.data) - 1
    las = Volume(ras.data[::-1], ras.affine @ flip)
    np.testing.assert_allclose(flirt_to_ras(np.eye(4), ras, las), np.eye(4), atol=1e-12)
    np.testing.assert_allclose(flirt_to_ras(pose(shift=[2, 3, 4]), ras, ras), pose(shift=[-2, 3, 4]), atol=1e-12)


def test_a_bare_matrix_needs_its_meaning(tmp_path):
    np.savetxt(tmp_path / "a.mat", MATRIX)
    np.testing.assert_allclose(read_transform(tmp_path / "a.mat", matrices="ras"), MATRIX)
    with pytest.raises(InputError, match=r"alignment\.template"):
        read_transform(tmp_path / "a.mat")


def lta_volumes(path):
    for block in path.read_text().split("volume info\n")[1:]:
        field = {key: np.array(row.split(), float) for key, row in re.findall(r"(vo\w+|\wras) *=(.*)", block)}
        axes = np.transpose([field["xras"], field["yras"], field["zras"]]) * field["voxelsize"]
        affine = nibabel.affines.from_matvec(axes, field["cras"] - axes @ field["volume"] / 2)
        yield Volume(np.broadcast_to(0, field["volume"].astype(int)), affine)


def test_real_flirt_matrices_and_ltas_agree(real_data):
    matrices = sorted((real_data / "flirt/nitransforms").glob("*.fsl"))
    assert len(matrices) == 4
    for path in matrices:
        lta = path.with_suffix(".lta")
        np.testing.assert_allclose(flirt_to_ras(np.loadtxt(path), *lta_volumes(lta)), read_transform(lta), atol=2e-3)
    for path in (real_data / "flirt/nitransforms").glob("*_type-ras2ras.lta"):
        voxels = path.with_name(path.name.replace("_type-ras2ras", ""))
        np.testing.assert_allclose(read_transform(path), read_transform(voxels), atol=2e-3)


def test_a_real_flirt_matrix_lays_its_image_on_the_reference(real_data):
    from scipy.ndimage import affine_transform

    source, template = (str(real_data / f"flirt/fslpy/{name}.nii.gz") for name in ("src", "ref"))
    moving, fixed = read_volume(source), read_volume(template)

    def agreement(matrix):
        to_moving = np.linalg.inv(matrix @ moving.affine) @ fixed.affine
        resampled = affine_transform(moving.data.astype(float), to_moving, 0, fixed.data.shape, order=1, cval=np.nan)
        seen = np.isfinite(resampled)
        return np.corrcoef(resampled[seen], fixed.data[seen])[0, 1]

    matrix = read_transform(real_data / "flirt/fslpy/src2ref.mat", source, template)
    nearby = [agreement(pose(shift=shift) @ matrix) for shift in np.vstack([np.eye(3), -np.eye(3)]) * 6]
    assert agreement(matrix) > max(0.8, *nearby)
