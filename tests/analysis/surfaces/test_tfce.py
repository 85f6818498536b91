import shutil
import subprocess

import nibabel
import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components
from synthetic import ellipsoid, outline

from longshape.analysis.surfaces.mesh import Smoother, neighbours, vertex_areas
from longshape.analysis.surfaces.tfce import corrected_p, enhance, score_statistics
from longshape.io.gifti import write_metrics, write_surface

BALL = ellipsoid(150, (9, 7, 5))
SMOOTH = Smoother(BALL, 5)


@pytest.mark.parametrize("shape", [BALL, outline(40, 0)], ids=["surface", "outline"])
def test_it_is_the_integral_over_thresholds(shape):
    z = np.random.default_rng(0).integers(-4, 6, len(shape.points)).astype(float)  # with ties and zeros
    wanted = np.zeros_like(z)
    for height in range(1, 6):
        for sign in -1, 1:
            kept = np.flatnonzero(sign * z >= height)
            labels = connected_components(neighbours(shape)[kept][:, kept])[1]
            extents = np.bincount(labels, vertex_areas(shape)[kept])[labels]
            wanted[kept] += sign * extents * (height**3 - (height - 1) ** 3) / 3
    np.testing.assert_allclose(enhance(shape, z[None])[0], wanted, atol=1e-9)


@pytest.mark.skipif(not shutil.which("wb_command"), reason="needs Connectome Workbench")
def test_it_agrees_with_workbench(tmp_path):
    z = 8 * SMOOTH(np.random.default_rng(1).normal(size=150))
    write_surface(tmp_path / "a.surf.gii", BALL, "ball")
    write_metrics(tmp_path / "a.func.gii", {"z": z}, "ball")
    subprocess.run(["wb_command", "-metric-tfce", "a.surf.gii", "a.func.gii", "b.func.gii"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(enhance(BALL, z[None])[0], nibabel.load(tmp_path / "b.func.gii").agg_data(), 1e-4, 1e-5)


def test_the_level_holds_for_few_subjects_of_unequal_variance():
    rng, least = np.random.default_rng(2), []
    for _ in range(300):
        values = SMOOTH(rng.normal(size=(15, 150))) * rng.uniform(0.5, 2, (15, 1))
        z = score_statistics(stats.ttest_1samp(values, 0).statistic, np.array(14))
        np.testing.assert_allclose(z, values.sum(0) / np.linalg.norm(values, axis=0))
        least.append(corrected_p(BALL, z, values - values.mean(0), 99, rng).min())
    assert 0.02 < np.mean(np.array(least) <= 0.05) < 0.08
