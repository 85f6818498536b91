"""The fused kernels against dense float64 torch with autograd."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from synthetic import ellipsoid, outline

from longshape.core.cache import cache_folder
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.geometry import differentiable
from longshape.geometry.backends import Backend, Batch, backend_class
from longshape.geometry.features import METRICS, FeatureSpace, Targets

HELIX = Shape(np.c_[np.cos(np.arange(30) / 3), np.sin(np.arange(30) / 3), np.arange(30) / 15], outline(30).cells[:-1])
SHAPES = {"outline": outline(37), "surface": ellipsoid(50, (1.6, 0.9, 0.7)), "curve in 3D": HELIX}


def problem(shape, metric, offset=0.0):
    rng, size = np.random.default_rng(0), shape.dimension
    targets = [
        shape.moved_to(offset + shape.points * rng.uniform(0.7, 1.3, size) + rng.normal(0, 0.2, size)) for _ in range(5)
    ]
    space = FeatureSpace.around(targets, metric, 0.6)
    points = offset + shape.points + rng.normal(0, 0.01, (5, *shape.points.shape))
    batch = Batch(points, offset + rng.normal(size=(5, 19, size)), rng.normal(0, 0.1, (5, 19, size)))
    return targets, batch, (space, Targets.of(targets, space), shape.cells, 1.1)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("name", SHAPES)
def test_misfit_and_gradient(name, metric, backend):
    targets, batch, arguments = problem(SHAPES[name], metric, offset=500.0)
    weights, visits = np.array([[1.0, 0.3], [2.0, 5.0], [0.5, 1.5]]), np.array([4, 2, 0, 1, 3])
    squares, gradient = backend_class(backend)(*arguments).misfit(batch, 2, visits, np.array([0, 3, 4, 5]), weights)

    start, cells = [torch.tensor(part, requires_grad=True) for part in batch], torch.tensor(SHAPES[name].cells)
    points = torch.cat(
        [differentiable.shoot(*start, 1.1, steps=2)[0], torch.tensor(np.array([targets[i].points for i in visits]))]
    )
    if metric == "landmark":
        gram = (points - 500).flatten(1) @ (points - 500).flatten(1).T
    else:
        gram = differentiable.shape_product((points[:, None], cells), (points[None], cells), metric, 0.6)
    gram = gram[:5, :5] + gram[5:, 5:] - gram[:5, 5:] - gram[5:, :5]
    blocks = gram[:3, :3], gram[3:4, 3:4], gram[4:, 4:]
    exact = torch.stack([torch.stack([block.trace() - len(block) * block.mean(), block.mean()]) for block in blocks])
    ((torch.tensor(weights) * exact).sum() / 2).backward()

    tolerance = 1e-4 if metric == "landmark" else 5e-3  # currents and varifolds are sampled on a grid
    np.testing.assert_allclose(squares, exact.detach(), rtol=tolerance, atol=1e-6)
    for found, tensor in zip(gradient, start, strict=True):
        assert np.linalg.norm(found - tensor.grad.numpy()) < 4 * tolerance * tensor.grad.norm()


@pytest.mark.parametrize("metric", ["current", "varifold"])
def test_wild_points_and_empty_cells_stay_inside_the_grid(metric):
    _, batch, arguments = problem(SHAPES["surface"], metric)
    batch.points[0] *= 1e9
    batch.points[1, ::2] = np.nan
    batch.points[2, arguments[2][0]] = batch.points[2, 0]
    squares, gradient = Backend(*arguments).misfit(batch, 1, np.arange(5), np.arange(6), np.ones((5, 2)))
    alone = Backend(*arguments).misfit(Batch(*(part[2:] for part in batch)), 1, np.arange(2, 5), np.arange(4))[0]
    np.testing.assert_array_equal(squares[2:], alone)
    assert np.isfinite(gradient.points[2:]).all()


def test_a_grid_too_fine_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="larger metric width"):
        FeatureSpace.around([ellipsoid()], "varifold", 1e-3)


def test_the_cache_falls_back_when_a_folder_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LONGSHAPE_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert cache_folder("kernels") == tmp_path / "user" / "longshape" / "kernels"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "file"))
    assert cache_folder("kernels") is None


def test_concurrent_jobs_share_a_cache_outside_the_installation_and_need_no_compiler(tmp_path):
    script = (
        "import sys, numpy as np; from longshape.geometry.backends import *; from longshape.kernels import fused;"
        "one = np.ones((1, 1, 2)); backend_class('auto');"
        "end = exponential(Batch(one, one, one), 1.0, 1).points[0, 0, 0];"
        "print(round(end, 3), len(fused.exponential.stats.cache_hits), 'torch' in sys.modules)"
    )
    environment = os.environ | {"LONGSHAPE_CACHE": str(tmp_path), "PATH": ""}

    def start():
        return subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True)

    assert [job.communicate()[0].split()[0] for job in [start(), start()]] == ["2.0", "2.0"]
    assert start().communicate()[0].split() == ["2.0", "1", "False"]
    assert list(tmp_path.rglob("*.nbi"))
