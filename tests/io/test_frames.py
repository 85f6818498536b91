"""What other programs write arrives in scanner RAS and millimetres, or is refused with its cause."""

import gzip
import json
import struct

import nibabel
import numpy as np
import pytest
from phantoms import AXES, box

from longshape.core.errors import InputError
from longshape.io.images import read_image
from longshape.io.segmentations import read_segmentation
from longshape.io.shapes import read_shape, write_shape
from longshape.io.volumes import is_volume, read_grid, read_volume

SHAPE = box().moved_to(box().points + np.array([-25, 10, 4]))
LPS = np.array([-1, -1, 1])
OBLIQUE = nibabel.affines.from_matvec(AXES["oblique"] @ AXES["LIA"], [10, -20, 30])
GRID = nibabel.MGHImage(np.zeros((8, 8, 8), np.uint8), OBLIQUE).header
TKR_TO_SCANNER = OBLIQUE @ np.linalg.inv(GRID.get_vox2ras_tkr())
IN_TKR = nibabel.affines.apply_affine(np.linalg.inv(TKR_TO_SCANNER), SHAPE.points)
LABELS = np.arange(60, dtype=np.int16).reshape(3, 4, 5)


def assert_is_the_box(shape):
    np.testing.assert_allclose(np.unique(shape.points.round(3), axis=0), np.unique(SHAPE.points, axis=0), atol=1e-3)
    assert shape.volume == pytest.approx(6, rel=1e-3)


def retitled(path, points, title, cells=SHAPE.cells):
    write_shape(path, type(SHAPE)(points, cells))
    path.write_text(path.read_text().replace("longshape SPACE=RAS", title))
    return path


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix", [".vtk", ".vtp", ".stl", ".ply"])
def test_slicer_meshes(tmp_path, suffix, binary):
    from vtkmodules import vtkCommonCore, vtkIOGeometry, vtkIOLegacy, vtkIOPLY, vtkIOXML

    source = vtkIOLegacy.vtkPolyDataReader()
    source.SetFileName(str(retitled(tmp_path / "plain.vtk", SHAPE.points * LPS, "no frame")))
    source.Update()
    if suffix == ".vtp":
        writer, space = vtkIOXML.vtkXMLPolyDataWriter(), vtkCommonCore.vtkStringArray()
        space.SetName("SPACE")
        space.InsertNextValue("LPS")
        source.GetOutput().GetFieldData().AddArray(space)
        writer.SetDataMode(2 * binary)
    else:
        kinds = {".vtk": vtkIOLegacy.vtkPolyDataWriter, ".stl": vtkIOGeometry.vtkSTLWriter}
        writer = kinds.get(suffix, vtkIOPLY.vtkPLYWriter)()
        writer.SetFileType(1 + binary)
        (writer.AddComment if suffix == ".ply" else writer.SetHeader)("3D Slicer output. SPACE=LPS")
    writer.SetInputData(source.GetOutput())
    writer.SetFileName(str(tmp_path / f"model{suffix}"))
    writer.Write()
    assert_is_the_box(read_shape(tmp_path / f"model{suffix}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_segment_exported_in_metres(tmp_path, encoding):
    path = tmp_path / "segment.obj"
    write_shape(path, SHAPE.moved_to(SHAPE.points * LPS / 1000))
    path.write_bytes(f"# 3D Slicer output. SPACE=LPS;SCALE=0.001\n{path.read_text()}".encode(encoding))
    assert_is_the_box(read_shape(path))


@pytest.mark.parametrize("stored", ["rightward", "leftward"])
def test_first_meshes(tmp_path, stored):
    """The image covers x from -40 to -2 mm, so FSL's x is 0 at -2 and grows to the left in both storage orders."""
    step, start = (2, -40) if stored == "rightward" else (-2, -2)
    affine = nibabel.affines.from_matvec(np.diag([step, 1, 3]), [start, 5, -6])
    scaled = (SHAPE.points - [-2, 5, -6]) * [-1, 1, 1]
    path = retitled(tmp_path / "s-1-L_Hipp_first.vtk", scaled, "written using fslvtkio", SHAPE.cells[:, ::-1])
    nibabel.save(nibabel.Nifti1Image(np.zeros((20, 9, 9), np.uint8), affine), tmp_path / "t1.nii.gz")
    assert_is_the_box(read_shape(path, tmp_path / "t1.nii.gz"))
    with pytest.raises(InputError, match=r"FSL FIRST.*scaled voxels.*`image`"):
        read_shape(path)
    (tmp_path / "t1.nii.gz").rename(tmp_path / "s-1_all_fast_firstseg.nii.gz")
    assert_is_the_box(read_shape(path))


@pytest.mark.parametrize(
    ("points", "frames", "matrix", "centre"),
    [
        pytest.param(IN_TKR, (0, 1), TKR_TO_SCANNER, GRID["Pxyz_c"], id="7.4"),
        pytest.param(IN_TKR, (0, 3), np.diag([1.1, 1, 1, 1]), GRID["Pxyz_c"], id="6.0, with a matrix to Talairach"),
        pytest.param(SHAPE.points, (1, 0), np.linalg.inv(TKR_TO_SCANNER), GRID["Pxyz_c"], id="7.4 --to-scanner"),
        pytest.param(SHAPE.points, (3, 3), np.eye(4), GRID["Pxyz_c"], id="moved, with the geometry left behind"),
        pytest.param(SHAPE.points, (0, 3), np.eye(4), np.zeros(3), id="moved, with the centre zeroed"),
    ],
)
def test_freesurfer_gifti(tmp_path, points, frames, matrix, centre):
    vectors = dict(zip("XYZC", [*GRID["Mdc"], centre], strict=True))
    meta = {f"VolGeom{key}_{axis}": str(row[at]) for key, row in vectors.items() for at, axis in enumerate("RAS")}
    frame = nibabel.gifti.GiftiCoordSystem(*frames, matrix)
    arrays = [
        nibabel.gifti.GiftiDataArray(np.float32(points), "pointset", coordsys=frame, meta=meta),
        nibabel.gifti.GiftiDataArray(np.int32(SHAPE.cells), "triangle"),
    ]
    nibabel.GiftiImage(darrays=arrays).to_filename(tmp_path / "a.surf.gii")
    assert_is_the_box(read_shape(tmp_path / "a.surf.gii"))


@pytest.mark.parametrize("in_scanner_ras", [0, 1])
@pytest.mark.parametrize("kind", ["floats", "hundredths"])
def test_freesurfer_quadrangles(tmp_path, kind, in_scanner_ras):
    corners = np.array([[0, 0, 1], [2, 0, 1], [2, 3, 1], [0, 3, 1]])
    start = b"\xff\xff\xfd" if kind == "floats" else b"\xff\xff\xff"
    points = corners.astype(">f4") if kind == "floats" else (100 * corners).astype(">i2")
    lines = ["valid = 1  # volume info valid", "filename = a=b.mgz", "volume = 8 8 8", "voxelsize = 1 1 1"]
    lines += ["xras   = -1 0 0", "yras   = 0 0 -1", "zras   = 0 1 0", "cras   = 5 6 7", ""]
    footer = struct.pack(">3i", 2, in_scanner_ras, 20) + "\n".join(lines).encode()
    counts, cell = (b"".join(number.to_bytes(3) for number in part) for part in ([4, 1], range(4)))
    (tmp_path / "lh.patch").write_bytes(start + counts + points.tobytes() + cell + footer)
    shape = read_shape(tmp_path / "lh.patch")
    np.testing.assert_allclose(shape.points, corners + np.array([5, 6, 7]) * (not in_scanner_ras))
    assert len(shape.cells) == 2


def test_freesurfer_text_and_overlays(tmp_path):
    rows = [f"{a} {b} {c} 0" for a, b, c in [*SHAPE.points.tolist(), *SHAPE.cells.tolist()]]
    (tmp_path / "lh.box.asc").write_text("\n".join(["#!ascii version of lh.box", "8 12", *rows]))
    assert_is_the_box(read_shape(tmp_path / "lh.box.asc"))
    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thickness", np.ones(8))
    with pytest.raises(InputError, match="a value for each point"):
        read_shape(tmp_path / "lh.thickness")


def fcsv(*rows, frame="LPS"):
    return f"# Markups fiducial file version = 5.6\n# CoordinateSystem = {frame}\n" + "".join(rows)


def markups(*points, **fields):
    return json.dumps({"markups": [{"controlPoints": points, **fields}]})


FIRST, SECOND = "1,1,2,3,0,0,0,1,1,1,0,tip,,", "2,4,5,6,0,0,0,1,1,1,0,end,,"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.fcsv", fcsv(f"{FIRST}node\r,2,0\n", f"{SECOND}node\r,2,0\n")),
        ("a.fcsv", fcsv(f"{FIRST}\r\n,2,0\r\n", f"{SECOND}\r\n,2,0\r\n")),
        ("a.fcsv", fcsv(f'{FIRST[:-1]}"two\nlines",,2,0\n', f"{SECOND[1:]},2,0\n")),
        ("a.csv", "label,l,p,s,defined\ntip\r,1,2,3,1\nend,4,5,6,1\n"),
        ("a.tsv", "label\tR\tA\tS\ntip\t-1\t-2\t3\nend\t-4\t-5\t6\n"),
        ("a.mrk.json", markups({"position": [1e3, 2e3, 3e3]}, {"position": [4e3, 5e3, 6e3]}, coordinateUnits="um")),
    ],
)
def test_slicer_landmarks(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    np.testing.assert_allclose(read_shape(tmp_path / name).points, [[-1, -2, 3], [-4, -5, 6]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.fcsv", fcsv(f"{FIRST},2,0\n", f"{SECOND}\r,3,0\n"), "point 2 was never placed"),
        ("a.fcsv", fcsv(FIRST, frame="IJK"), "frame `IJK`"),
        ("a.csv", "label,r,a,s,defined\ntip,0,0,0,0\n", "point 1 was never placed"),
        ("a.txt", "1 2 3\n9999 9999 9999\n", "point 2 was never placed"),
        ("a.mrk.json", markups({"position": [0, 0, 0], "positionStatus": "undefined"}), "point 1 was never placed"),
        ("a.mrk.json", json.dumps({"markups": [{"controlPoints": [{}]}] * 2}), "2 lists of points"),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n", "holds a volume.*NIfTI"),
    ],
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_bytes(text.encode())
    with pytest.raises(InputError, match=cause):
        read_shape(tmp_path / name)


@pytest.mark.parametrize(("unit", "size"), [("micron", 500), ("meter", 0.0005), ("mm", 0.5), ("unknown", 0.5)])
def test_nifti_units(tmp_path, unit, size):
    image = nibabel.Nifti1Image(LABELS, nibabel.affines.from_matvec(np.eye(3) * size, [4 * size, 0, 0]))
    image.header.set_xyzt_units(unit, "sec")
    image.to_filename(tmp_path / "a.nii")
    for read in read_volume, read_grid:
        np.testing.assert_allclose(read(tmp_path / "a.nii").affine[0], [0.5, 0, 0, 2], rtol=1e-6)


def test_images_have_their_units_too(tmp_path):
    image = nibabel.Nifti1Image(np.arange(64.0).reshape(4, 4, 4), np.diag([500, 500, 500, 1]))
    image.header.set_xyzt_units("micron")
    image.to_filename(tmp_path / "a.nii")
    assert read_image(tmp_path / "a.nii").spacing == (0.5, 0.5, 0.5)


def test_a_unit_that_cannot_be_meant(tmp_path):
    image = nibabel.Nifti1Image(LABELS, np.eye(4))
    image.header.set_xyzt_units("meter")
    image.to_filename(tmp_path / "a.nii")
    with pytest.raises(InputError, match="voxels of 1000 mm"):
        read_volume(tmp_path / "a.nii")


@pytest.mark.parametrize(("kind", "highest"), [("int16", 2035), ("int16", 14175), ("uint8", 60)])
def test_labels_that_went_through_a_slope(tmp_path, kind, highest):
    labels = np.where(LABELS == 59, highest, LABELS)
    nibabel.Nifti1Image(labels.astype(float), np.eye(4), dtype=kind).to_filename(tmp_path / "a.nii")
    assert (read_volume(tmp_path / "a.nii").data != labels).any()
    np.testing.assert_array_equal(read_segmentation(tmp_path / "a.nii").volume.data, labels)


@pytest.mark.parametrize(
    ("values", "kind"), [(LABELS / 59, "uint8"), (LABELS / 600, "float32"), (LABELS * 35.0, "uint8")]
)
def test_probabilities_and_merged_labels_are_not_rounded(tmp_path, values, kind):
    nibabel.Nifti1Image(values, np.eye(4), dtype=kind).to_filename(tmp_path / "a.nii")
    np.testing.assert_array_equal(
        read_segmentation(tmp_path / "a.nii").volume.data, read_volume(tmp_path / "a.nii").data
    )


def test_layered_segmentations(tmp_path):
    layers = np.uint8([(LABELS < 10) + 2 * (LABELS > 49), LABELS < 30])
    lines = ["NRRD0005", "type: uchar", "dimension: 4", "space: left-posterior-superior", "sizes: 2 3 4 5"]
    lines += ["space directions: none (500,0,0) (0,500,0) (0,0,500)", "kinds: list domain domain domain"]
    lines += ['space units: "um" "um" "um"', "encoding: raw", "space origin: (0,0,0)"]
    for number, (name, layer, label) in enumerate([("head", 0, 1), ("tail", 0, 2), ("Left Whole", 1, 1)]):
        lines += [f"Segment{number}_{field}" for field in (f"Name:={name}", f"Layer:={layer}", f"LabelValue:={label}")]
    (tmp_path / "a.seg.nrrd").write_bytes("\n".join([*lines, "", ""]).encode() + layers.tobytes("F"))
    found = read_segmentation(tmp_path / "a.seg.nrrd")
    np.testing.assert_allclose(found.volume.affine, np.diag([-0.5, -0.5, 0.5, 1]))
    np.testing.assert_array_equal(found.showing([2], "any").data > 0, LABELS > 49)
    np.testing.assert_array_equal(found.showing([1], "left_whole").data > 0, LABELS < 30)
    assert np.count_nonzero(found.showing([], "any").data) == 40
    with pytest.raises(InputError, match=r"overlap.*`head` is 1 in layer 0"):
        found.showing([1], "any")


def test_freesurfer_8_marks_its_label_volumes(tmp_path):
    content = nibabel.MGHImage(LABELS, OBLIQUE).to_bytes()
    (tmp_path / "aseg.mgz").write_bytes(gzip.compress(struct.pack(">i", 257) + content[4:]))
    volume = read_volume(tmp_path / "aseg.mgz")
    np.testing.assert_array_equal(volume.data, LABELS)
    np.testing.assert_allclose(volume.affine, OBLIQUE, atol=1e-4)


@pytest.mark.parametrize("name", ["a.mif.gz", "a.mnc", "a+orig.HEAD"])
def test_foreign_volumes_get_advice_about_volumes(name):
    assert is_volume(name)
    with pytest.raises(InputError, match="to NIfTI"):
        read_volume(name)
