import shutil
import subprocess

import nibabel
import numpy as np
import pandas as pd
import pytest
from eroded import warped
from scipy.spatial.transform import Rotation
from synthetic import ellipsoid, outline

from longshape.analysis.surfaces.atlas import atlas_names, read_names
from longshape.analysis.surfaces.files import load_surface, save_maps
from longshape.analysis.surfaces.mesh import Smoother, modes, vertex_areas
from longshape.analysis.surfaces.parcels import RULES
from longshape.analysis.surfaces.standard import FOLDER, standard_surface, study_surface
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.preprocess import topology

HIPPOCAMPUS = standard_surface("left_hippocampus")


@pytest.mark.parametrize("name", RULES)
def test_each_is_a_sphere_whose_right_mirrors_its_left(name):
    left, right = (standard_surface(f"{side}_{name}") for side in ("left", "right"))
    assert topology.is_closed(left.shape) and topology.euler(left.shape) == 2
    np.testing.assert_array_equal(right.shape.points, left.shape.points * [-1, 1, 1])
    assert left.shape.points[:, 0].mean() < 0 < left.shape.volume == pytest.approx(right.shape.volume)
    assert left.parcels == right.parcels and len(set(left.parcels)) == 2 * len(RULES[name].parts)


def test_they_are_small():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 3e6


def test_parcels_lie_where_their_names_say():
    centres = pd.DataFrame(HIPPOCAMPUS.shape.points, columns=list("xyz")).groupby(np.array(HIPPOCAMPUS.parcels)).mean()
    for side in "medial", "lateral":
        assert centres.y[f"{side}_head"] > centres.y[f"{side}_body"] > centres.y[f"{side}_tail"]
    assert all(centres.x[f"lateral_{part}"] < centres.x[f"medial_{part}"] for part in ("head", "body", "tail"))


def test_a_study_gets_the_standard_surface_only_for_shapes_like_it():
    shape = warped(HIPPOCAMPUS.shape, np.random.default_rng(0))
    turned = shape.moved_to(Rotation.from_rotvec([2, 1, 0]).apply(shape.points))
    assert not study_surface("Left-Hippocampus", turned).own
    assert "no standard surface" in study_surface("brainstem", shape).own
    for other in ellipsoid(200, (12, 12, 12)), shape.moved_to(shape.points / 10), outline(50, 0):
        assert "do not resemble" in study_surface("left_hippocampus", other).own
    assert study_surface("left_hippocampus", Shape(shape.points, np.empty((0, 3), int))) is None


def test_smoothing_damps_a_spherical_harmonic_as_the_heat_equation_does():
    ball, fwhm = ellipsoid(1500, (1, 1, 1)), 0.5
    field = ball.points[:, 0] * ball.points[:, 1]  # of degree 2, so its eigenvalue is 6
    smooth = Smoother(ball, fwhm)
    np.testing.assert_allclose(smooth(field), field * np.exp(-6 * fwhm**2 / (16 * np.log(2))), atol=0.003)
    noise = np.random.default_rng(0).normal(size=1500)
    assert vertex_areas(ball) @ smooth(noise) == pytest.approx(vertex_areas(ball) @ noise)
    coefficients = (field + 3) @ modes(ball, 12)
    assert coefficients[0] == pytest.approx(3, abs=1e-3) and np.sum(coefficients[4:9] ** 2) == pytest.approx(
        1 / 15, rel=0.02
    )


@pytest.mark.parametrize("space, shift", [("mni305", 0), ("mni152", 1.3)])
def test_an_atlas_names_the_vertices_over_its_labels(tmp_path, space, shift):
    affine = np.array([[-1.0, 0, 0, 0], [0, 1, 0, -60], [0, 0, 1, -40], [0, 0, 0, 1]])
    labels = np.zeros((50, 70, 60), np.int16)
    labels[:, 40:], labels[:, 30:40] = 7, 300  # borders at y = −20.5 and −30.5
    nibabel.save(nibabel.Nifti1Image(labels, affine), tmp_path / "atlas.nii.gz")
    (tmp_path / "names.txt").write_text("# a colour table\n7  front 1 2 3 0\n")
    atlas = {"image": tmp_path / "atlas.nii.gz", "names": tmp_path / "names.txt", "space": space}
    names, y = np.array(atlas_names(HIPPOCAMPUS.shape, atlas)), HIPPOCAMPUS.shape.points[:, 1] + shift
    assert set(names[y > -19]) == {"front"} and set(names[abs(y + 27) < 5]) == {"label_300"}
    assert set(names[y < -35]) == {"unlabelled"}
    assert (names == "front").mean() == pytest.approx((y > -20.5).mean(), abs=0.015)
    nibabel.save(nibabel.Nifti1Image(labels / np.float32(1000), affine), atlas["image"])
    with pytest.raises(InputError, match=r"atlas\.nii\.gz.*not probabilities"):
        atlas_names(HIPPOCAMPUS.shape, atlas)


@pytest.mark.parametrize("text", ["index\tname\n3\tCA 1\n", '\ufeffid,name\r\n"3","CA 1"\r\n', "3;CA 1;x"])
def test_tables_of_names(tmp_path, text):
    (tmp_path / "names").write_text(text, encoding="utf-8")
    assert read_names(tmp_path / "names") == {3: "CA 1"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, y = tmp_path_factory.mktemp("maps"), HIPPOCAMPUS.shape.points[:, 1]
    vertices = pd.DataFrame({"term": "years:sex[female]", "vertex": range(len(y)), "estimate": y, "se": 1.0})
    save_maps(folder, HIPPOCAMPUS, vertices.assign(p_corrected=np.where(y > -12, 0.01, 1), unit="mm"), {})
    return folder


def test_a_folder_of_maps_names_its_cluster_and_is_read_back(folder):
    (cluster,) = pd.read_csv(folder / "clusters.tsv", sep="\t").itertuples()
    y = HIPPOCAMPUS.shape.points[:, 1]
    assert cluster.place.endswith("head") and cluster.estimate == pytest.approx(y[y > -12].min())
    assert cluster.area == pytest.approx(vertex_areas(HIPPOCAMPUS.shape)[y > -12].sum())
    again = load_surface(folder)
    assert np.array_equal(again.shape.points, HIPPOCAMPUS.shape.points) and again.parcels == HIPPOCAMPUS.parcels


@pytest.mark.skipif(not shutil.which("wb_command"), reason="needs Connectome Workbench")
def test_workbench_reads_the_files(folder, tmp_path):
    def workbench(*words):
        done = subprocess.run(["wb_command", *map(str, words)], capture_output=True, text=True, check=True)
        assert not done.stderr
        return done.stdout

    surface, metrics, labels = (folder / f"{name}.gii" for name in ("standard.surf", "maps.func", "parcels.label"))
    assert all("HippocampusLeft" in workbench("-file-information", path) for path in (surface, metrics, labels))
    assert "Normal Vectors Correct: true" in " ".join(workbench("-file-information", surface).split())
    workbench("-gifti-label-to-roi", labels, tmp_path / "roi.func.gii", "-name", "medial_tail")
    options = "-area-surface", surface, "-roi", tmp_path / "roi.func.gii", "-column", "years:sex[female].estimate"
    inside = np.array(HIPPOCAMPUS.parcels) == "medial_tail"
    wanted = np.average(HIPPOCAMPUS.shape.points[inside, 1], weights=vertex_areas(HIPPOCAMPUS.shape)[inside])
    assert float(workbench("-metric-weighted-stats", metrics, "-mean", *options)) == pytest.approx(wanted, rel=1e-4)


def test_nilearn_reads_the_files(folder):
    surface = pytest.importorskip("nilearn.surface")
    mesh, y = surface.load_surf_mesh(folder / "standard.surf.gii"), HIPPOCAMPUS.shape.points[:, 1]
    np.testing.assert_array_equal(mesh.faces, HIPPOCAMPUS.shape.cells)
    np.testing.assert_allclose(surface.load_surf_data(folder / "maps.func.gii")[:, 0].astype(float), y)
    keys = surface.load_surf_data(folder / "parcels.label.gii")
    assert np.unique(HIPPOCAMPUS.parcels)[keys - 1].tolist() == HIPPOCAMPUS.parcels
