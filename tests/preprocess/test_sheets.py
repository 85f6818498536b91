"""Open shapes all face one way."""

import numpy as np
import pytest
from phantoms import box, pose
from scipy.spatial import Delaunay

from longshape.core.shapes import Shape
from longshape.preprocess import topology
from longshape.preprocess.repair import repair
from longshape.preprocess.sheets import facing


def sheet(bulge, count=9):
    """A fold that no turn maps onto itself, facing up."""
    x, y = np.mgrid[0 : 1 : count * 1j, 0 : 1 : count * 1j].reshape(2, -1)
    height = 5 * x**3 + 4 * x * y**2 + bulge * np.sin(np.pi * x) * np.sin(np.pi * y)
    return Shape(np.c_[10 * x, 20 * y * (1 + x), height], Delaunay(np.c_[x, y]).simplices.astype(np.int64))


def upward(shape):
    return topology.cell_normals(shape)[:, 2].sum() > 0


@pytest.mark.parametrize("bulge", [-3, 3])
def test_a_bulge_does_not_decide_the_side(bulge):
    assert upward(repair(sheet(bulge)).shape)


@pytest.mark.parametrize(("degrees", "aligned"), [((0, 0, 0), False), ((0, 0, 0), True), ((170, 20, 60), True)])
@pytest.mark.parametrize("order", [1, -1])
def test_sheets_take_the_side_of_the_reference(order, degrees, aligned):
    other = sheet(-0.5, count=8)
    moved = topology.transformed(Shape(other.points, other.cells[:, ::order]), pose(degrees, (30, 0, 0)))
    alignment = {"correspondence": False, "to_reference": aligned, "affine": "none"}
    faced = facing(repair(moved), sheet(0.5), alignment).shape
    assert upward(topology.transformed(faced, np.linalg.inv(pose(degrees))))


def test_a_mesh_with_a_small_hole_still_turns_outward():
    assert repair(Shape(box().points, box().cells[1:, ::-1])).shape.volume > 0
