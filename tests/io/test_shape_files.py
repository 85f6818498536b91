import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from phantoms import AXES, box, outline

from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io import landmarks
from longshape.io.shapes import read_shape, write_shape

HEADER = "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET POLYDATA\n"
SQUARE = "POINTS 4 float\n0 0 0\n2 0 0\n2 1.5 0\n0 1.5 0\n"
coordinates = arrays(float, st.tuples(st.integers(1, 8), st.integers(2, 3)), elements=st.floats(0.001, 1e6))


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "name", ["a.vtk", "a.vtp", "a.surf.gii", "a.ply", "a.obj", "a.stl", "a.surf", "lh.hippo", "A.VTK"]
)
def test_meshes_survive_every_format(tmp_path, name):
    path = tmp_path / "Zoë's folder" / name
    write_shape(path, box(), {"speed": np.arange(8), "velocity": box().points})
    shape = read_shape(path)
    np.testing.assert_allclose(shape.points[shape.cells], box().points[box().cells])
    assert shape.volume == pytest.approx(6)


@pytest.mark.parametrize("suffix", [".vtk", ".vtp"])
def test_vtk_reads_the_point_data_and_the_outline(tmp_path, suffix):
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    path = tmp_path / f"outline{suffix}"
    write_shape(path, outline(), {"mean velocity": outline().points})
    reader = vtkPolyDataReader() if suffix == ".vtk" else vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetOutput().GetPointData().GetArray("mean velocity").GetTuple(3) == (*outline().points[3], 0)
    np.testing.assert_array_equal(read_shape(path).cells, outline().cells)
    np.testing.assert_array_equal(read_shape(path).points, outline().points)


@pytest.mark.parametrize(
    "cells", ["LINES 1 6\n5 0 1 2 3 0\n", "POLYGONS 1 5\n4 0 1 2 3\n", "TRIANGLE_STRIPS 1 5\n4 0 1 3 2"]
)
def test_flat_shapes_are_outlines(tmp_path, cells):
    shape = read_shape(written(tmp_path, "a.vtk", HEADER + SQUARE + cells))
    assert (shape.points.shape, shape.cells.shape, shape.volume) == ((4, 2), (4, 2), 3)


def test_binary_and_unstructured_vtk(tmp_path):
    points, cells = box().points.astype(">f4").tobytes(), np.c_[np.full(12, 3), box().cells].astype(">i4").tobytes()
    start = b"# vtk DataFile Version 3.0\n\nBINARY\nDATASET %s\nPOINTS 8 float\n"
    plain = start % b"POLYDATA" + points + b"\nPOLYGONS 12 48\n" + cells + b"\n"
    kinds = b"\nCELL_TYPES 12\n" + np.full(12, 5, ">i4").tobytes()
    grid = start % b"UNSTRUCTURED_GRID" + points + b"\nCELLS 12 48\n" + cells + kinds + b"\n"
    for content in plain, grid:
        assert read_shape(written(tmp_path, "a.vtk", content)).volume == pytest.approx(6)


@pytest.mark.parametrize("suffix", [".vtk", ".obj", ".stl", ".vtp"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_text_as_editors_save_it(tmp_path, suffix, encoding, newline):
    path = tmp_path / f"a{suffix}"
    write_shape(path, box())
    path.write_bytes(path.read_text().replace("\n", newline).encode(encoding))
    assert read_shape(path).volume == pytest.approx(6)


def test_freesurfer_surfaces_move_to_scanner_coordinates(tmp_path):
    affine = nibabel.affines.from_matvec(AXES["oblique"] @ AXES["LIA"] * 2, [10, -20, 30])
    header = nibabel.MGHImage(np.zeros((8, 8, 8), np.uint8), affine).header
    volume = {"head": [20], "valid": "1", "filename": "a", "volume": [8] * 3, "voxelsize": [2] * 3}
    volume |= dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True)) | {"cras": header["Pxyz_c"]}
    nibabel.freesurfer.write_geometry(tmp_path / "lh.white", box().points, box().cells, volume_info=volume)
    expected = nibabel.affines.apply_affine(affine @ np.linalg.inv(header.get_vox2ras_tkr()), box().points)
    np.testing.assert_allclose(read_shape(tmp_path / "lh.white").points, expected, atol=1e-4)


@given(coordinates, st.sampled_from([",", ";", "\t", " ", ", "]), st.booleans(), st.booleans())
def test_point_lists_in_any_spelling(points, delimiter, header, decimal_comma):
    rows = [["X", "y", "z"][: points.shape[1]]] * header + [list(map(repr, row)) for row in points.tolist()]
    text = "\n".join(delimiter.join(row) for row in rows)
    text = text.replace(".", ",") if decimal_comma and "," not in delimiter else text
    np.testing.assert_array_equal(landmarks.read_points(Path("a.csv"), text.encode()), points)


@given(st.text('xyz0123456789.,;-e\t "\n#\0', max_size=40), st.sampled_from([".csv", ".fcsv", ".json"]))
def test_any_point_list_is_read_or_explained(text, suffix):
    try:
        assert landmarks.read_points(Path(f"a{suffix}"), text.encode()).shape[1] in (2, 3)
    except InputError as error:
        assert f"a{suffix}" in str(error)


def test_slicer_points_become_ras(tmp_path):
    fcsv = "# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n1,1,2,3,0,0,0,1,1,1,0,tip,,\n"
    markups = {"markups": [{"coordinateSystem": "LPS", "controlPoints": [{"position": [1, 2, 3]}]}]}
    for name, content in ("a.fcsv", fcsv), ("a.mrk.json", json.dumps(markups)):
        assert read_shape(written(tmp_path, name, content)).points.tolist() == [[-1, -2, 3]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.vtk", "", "empty"),
        ("a.vtk", HEADER + SQUARE[:-8], "cannot read"),
        ("a.vtk", HEADER + SQUARE + "LINES 1 3\n2 0 9\n", "point that the file lacks"),
        ("a.vtk", HEADER + "POINTS 4000000000 float\n", "5,000,000 points"),
        ("a.vtk", HEADER + "POINTS 4000000 float\n", "promises more"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex 900000000\n", "5,000,000 points"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nend_header\n1\n", "end-of-file"),
        ("a.csv", "name,x,y\na,1,2\nTotal,1,2\n", "line 3 is a summary"),
        ("a.stl", bytes(80) + b"\xff\xff\xff\x7f", "cut short"),
        ("a.surf", b"\xff\xff\xfestamp\n\n\x7f\xff\xff\xff", "5,000,000 points"),
        ("a.gii", "<GIFTI", "cannot read"),
        ("a.csv", "x,y\n1,2\n3,\n", "line 3"),
        ("a.csv", "x,y\n1,nan\n", "point 1"),
        ("a.docx", "text", "unknown shape format"),
    ],
)
def test_bad_files_are_explained(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message) as raised:
        read_shape(written(tmp_path, name, content))
    assert name in str(raised.value)


def test_a_format_that_cannot_hold_the_shape_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="triangle meshes only"):
        write_shape(tmp_path / "a.stl", Shape(box().points, np.empty((0, 3), int)))
    assert not list(tmp_path.iterdir())
