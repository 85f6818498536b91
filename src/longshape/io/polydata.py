"""Shapes in the formats of graphics: legacy and XML VTK, OBJ and STL through VTK, and PLY through plyfile."""

import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.io.limits import check_counts, numeric_text

# For each suffix: the reader's module and class, and where a header states the numbers of points and cells.
_XML_COUNTS = rb'NumberOfPoints="\s*(\d+)', rb'NumberOf(?:Polys|Lines|Strips|Verts|Cells)="\s*(\d+)'
READERS = {
    ".vtk": ("Legacy", "vtkPolyDataReader", rb"points\s+(\d+)", rb"(?:polygons|lines|cells|strips|vertices)\s+(\d+)"),
    ".vtp": ("XML", "vtkXMLPolyDataReader", *_XML_COUNTS),
    ".vtu": ("XML", "vtkXMLUnstructuredGridReader", *_XML_COUNTS),
    ".ply": ("PLY", "vtkPLYReader", rb"element\s+vertex\s+(\d+)", rb"element\s+\w+\s+(\d+)"),
    ".obj": ("Geometry", "vtkOBJReader", None, None),
    ".stl": ("Geometry", "vtkSTLReader", None, None),
}
REMEDY = "Export it again, as VTK polydata for instance"
_HEADER = "# vtk DataFile Version 3.0\nlongshape SPACE=RAS\nASCII\nDATASET POLYDATA\n"
_PLAIN = re.compile(
    re.escape(_HEADER.encode()) + rb"POINTS (?P<n>\d{1,9}) double\n(?P<points>[-\d][-+.e\d \n]+)"
    rb"(?P<kind>POLYGONS|LINES) (?P<m>\d{1,9}) \d+\n(?P<cells>\d[\d \n]+\n)"
)


def read_polydata(path: Path, content: bytes) -> tuple[Array, Indices]:
    """Points (n, 3) and triangles, else segments, else no cells. Polygons and strips are cut into triangles."""
    return _read_plain(content) or _read_with_vtk(path, content)


def _read_plain(content: bytes) -> tuple[Array, Indices] | None:
    """A mesh or an outline exactly as `write_legacy` writes it, else None. VTK is slow to load and to parse text."""
    if not (parts := _PLAIN.fullmatch(content)):
        return None
    width = 3 if parts["kind"] == b"POLYGONS" else 2
    try:
        points = np.loadtxt(io.BytesIO(parts["points"]), ndmin=2)
        cells = np.loadtxt(io.BytesIO(parts["cells"]), dtype=np.int64, ndmin=2)
    except ValueError:
        return None
    whole = points.shape == (int(parts["n"]), 3) and cells.shape == (int(parts["m"]), width + 1)
    return (points, cells[:, 1:].copy()) if whole and (cells[:, 0] == width).all() else None


def _read_with_vtk(path: Path, content: bytes) -> tuple[Array, Indices]:
    from importlib import import_module

    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    suffix = path.suffix.lower()
    module, name, *counts = READERS[suffix]
    content = _tidy(path, content)
    _check_header(path, content, counts)
    if suffix == ".ply":  # VTK's reader crashes on a file that is cut short
        return _read_ply(path, content)
    if suffix == ".vtk" and b"UNSTRUCTURED_GRID" in content[:1024].upper():
        name = "vtkUnstructuredGridReader"
    reader = getattr(import_module(f"vtkmodules.vtkIO{module}"), name)()

    # VTK raises nothing: it reports a damaged file to its output window and returns what it has.
    messages, previous = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        if suffix == ".vtk":
            reader.ReadFromInputStringOn()
            reader.SetBinaryInputString(content, len(content))
            reader.Update()
        else:
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, f"shape{suffix}")
                copy.write_bytes(content)
                reader.SetFileName(str(copy))
                reader.Update()
    finally:
        vtkOutputWindow.SetInstance(previous)
    data = reader.GetOutput()
    if (report := messages.GetOutput().strip()) or data.GetNumberOfPoints() == 0:
        cause = re.sub(r"^vtk\w+ \(\w+\): ", "", report.splitlines()[1]) if "\n" in report else "it has no points"
        raise InputError(f"cannot read the shape ({cause.strip()[:200]})", REMEDY, file=path)
    points = np.array(vtk_to_numpy(data.GetPoints().GetData()), dtype=float)
    space = data.GetFieldData().GetAbstractArray("SPACE") if suffix != ".vtk" else None  # 3D Slicer's, in XML files
    if space is not None and space.GetNumberOfValues() and space.GetVariantValue(0).ToString() == "LPS":
        points[:, :2] *= -1
    return points, _cells(path, data)


def _read_ply(path: Path, content: bytes) -> tuple[Array, Indices]:
    from plyfile import PlyData, PlyParseError

    try:
        ply = PlyData.read(io.BytesIO(content))
        points = np.column_stack([ply["vertex"][axis] for axis in "xyz"]).astype(float)
        faces = next((element for element in ply.elements if element.name == "face"), None)
        polygons = faces["vertex_index" if "vertex_index" in faces else "vertex_indices"] if faces else []
        triangles = [(ring[0], ring[at], ring[at + 1]) for ring in polygons for at in range(1, len(ring) - 1)]
    except (PlyParseError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"cannot read the shape ({str(error)[:200]})", REMEDY, file=path) from error
    return points, np.array(triangles, dtype=np.int64).reshape(-1, 3)


def _tidy(path: Path, content: bytes) -> bytes:
    """Bring text files to the plain form that VTK expects; binary ones pass unchanged."""
    suffix, head = path.suffix.lower(), content[:1024].lower()
    if suffix == ".stl":
        triangles = int.from_bytes(content[80:84], "little")
        if "facet" not in numeric_text(content[:1024]).lower() or len(content) == 84 + 50 * triangles:
            if len(content) < 84 + 50 * triangles:
                raise InputError("the file is cut short, or is not STL", REMEDY, file=path)
            return content
    elif re.search(rb"\nbinary\s|format\s+binary", head) or b"<AppendedData" in content:
        return content
    text = numeric_text(content).strip() + "\n"
    if suffix == ".vtk":
        if not text.lower().startswith("# vtk datafile"):
            raise InputError("the file does not start with `# vtk DataFile Version`", REMEDY, file=path)
        text = re.sub(r"(?i)(\n\s*points\s+\d+\s+)float", r"\1double", text, count=1)
    elif suffix == ".stl" and "endsolid" not in text[-1024:].lower():
        raise InputError("the file is cut short", REMEDY, file=path)
    elif suffix in (".vtp", ".vtu"):
        text = re.sub(r"^<\?xml[^>]*>", "", text)
    else:
        text = "".join(" ".join(words) + "\n" for line in text.split("\n") if (words := line.split()))
    return text.encode()


def _check_header(path: Path, content: bytes, patterns: list[Any]) -> None:
    if patterns[0] is None:
        return
    lower = content.lower()
    points, cells = (max(map(int, re.findall(pattern.lower(), lower)), default=0) for pattern in patterns)
    check_counts(path, points, cells)
    sizes = re.findall(rb"\n(?:polygons|lines|cells|triangle_strips|vertices)\s+\d+\s+(\d+)", lower)
    if b"compressor" not in lower[:1024] and max(points, cells, *map(int, sizes)) > len(content):
        raise InputError("the header promises more data than the file holds", REMEDY, file=path)


def _cells(path: Path, data: Any) -> Indices:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def runs(cells: Any, width: int) -> tuple[Indices, Indices, Indices]:
        """Point numbers, then for each run of `width` of them within a cell its position and its cell's start."""
        offsets = vtk_to_numpy(cells.GetOffsetsArray()).astype(np.int64)
        numbers = vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64)
        if (np.diff(offsets) < 0).any() or offsets[0] != 0 or offsets[-1] != len(numbers):
            raise InputError("the list of cells is damaged", REMEDY, file=path)
        owner = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        position = np.flatnonzero(np.arange(len(numbers)) + width <= offsets[owner + 1])
        return numbers, position, offsets[owner[position]]

    if data.IsA("vtkUnstructuredGrid"):
        kinds = {data.GetCellType(index) for index in range(data.GetNumberOfCells())}
        if not any(kinds <= allowed for allowed in ({5, 7, 9}, {3, 4}, {1, 2})):  # polygons, lines, points
            raise InputError("the grid is not a surface, an outline or a point set", "Extract its surface", file=path)
        polygons, lines = (data.GetCells() if kinds & wanted else None for wanted in ({5, 7, 9}, {3, 4}))
        strips = None
    else:
        polygons, lines, strips = data.GetPolys(), data.GetLines(), data.GetStrips()
    triangles = []
    if polygons is not None and polygons.GetNumberOfCells():
        numbers, position, start = runs(polygons, 3)
        triangles.append(numbers[np.c_[start, position + 1, position + 2]])
    if strips is not None and strips.GetNumberOfCells():
        numbers, position, start = runs(strips, 3)
        odd = (position - start) % 2
        triangles.append(numbers[np.c_[position + odd, position + 1 - odd, position + 2]])
    if triangles:
        return np.vstack(triangles)
    if lines is not None and lines.GetNumberOfCells():
        numbers, position, _ = runs(lines, 2)
        return numbers[np.c_[position, position + 1]]
    return np.empty((0, 3), dtype=np.int64)


def write_legacy(path: Path, shape: Shape, point_data: Mapping[str, Array]) -> None:
    """Write ASCII legacy VTK 3.0, which every tool reads. The shape and its vectors have three coordinates."""

    def rows(values: Any) -> str:
        line = " ".join(["%r"] * (values.size // len(values))) + "\n"
        return line * len(values) % tuple(values.ravel().tolist())

    count = len(shape.points)
    cells = shape.cells if len(shape.cells) else np.arange(count)[:, None]
    keyword = ("VERTICES", "LINES", "POLYGONS")[cells.shape[1] - 1]
    parts = [
        f"{_HEADER}POINTS {count} double\n",
        rows(shape.points),
        f"{keyword} {len(cells)} {cells.size + len(cells)}\n",
        rows(np.c_[np.full(len(cells), cells.shape[1]), cells]),
    ]
    if point_data:
        parts.append(f"POINT_DATA {count}\nFIELD FieldData {len(point_data)}\n")
    for name, values in point_data.items():
        escaped = "".join(chr(byte) if 32 < byte < 127 and byte != 37 else f"%{byte:02X}" for byte in name.encode())
        parts += [f"{escaped} {values.size // count} {count} double\n", rows(values)]
    path.write_text("".join(parts), encoding="ascii")


def write_polydata(path: Path, shape: Shape, point_data: Mapping[str, Array]) -> None:
    """Write .vtp (with `point_data`), .ply, .obj or .stl. The shape and its vectors have three coordinates."""
    from importlib import import_module

    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

    data, points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(shape.points, deep=True))
    data.SetPoints(points)
    numbers = shape.cells if len(shape.cells) else np.arange(len(shape.points))[:, None]
    cells.SetData(numbers.shape[1], numpy_to_vtkIdTypeArray(numbers.astype(np.int64).ravel(), deep=True))
    (data.SetVerts, data.SetLines, data.SetPolys)[numbers.shape[1] - 1](cells)
    for name, values in point_data.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.GetPointData().AddArray(array)
    module, name, *_ = READERS[path.suffix.lower()]
    writer = getattr(import_module(f"vtkmodules.vtkIO{module}"), name.replace("Reader", "Writer"))()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    if not writer.Write():
        raise OSError(f"cannot write {path}")
