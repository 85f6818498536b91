import dataclasses

import numpy as np
import pandas as pd
import pytest
from hgm_cohorts import QUICK, SIZE, relative_error

from longshape.core.errors import ConvergenceError
from longshape.hgm.distributed.team import ALONE
from longshape.hgm.imaging import levels, synthetic
from longshape.hgm.imaging.change import own_change, percent_within
from longshape.hgm.imaging.group import fit_group
from longshape.hgm.imaging.individual import regress, regress_files, regress_gently
from longshape.hgm.imaging.pipeline import Request, run_images
from longshape.hgm.imaging.structures import check_structures
from longshape.hgm.imaging.synthetic import disc
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.storage import ImageGeodesic
from longshape.hgm.study import Layout, Study
from longshape.hgm.summaries import disagreements
from longshape.io.images import Image, write_image
from longshape.io.tables import read_result


def stored(folder, subjects):
    """A study of {subject: [(age, image, labels), ...]}."""
    rows = []
    for subject, visits in subjects.items():
        for age, image, labels in visits:
            rows.append((subject, "", age, *(str(folder / f"{subject}-{age}-{kind}.nii") for kind in "il")))
            write_image(rows[-1][3], image)
            write_image(rows[-1][4], labels)
    return Study(pd.DataFrame(rows, columns=["subject", "group", "age", "path", "segmentation"]))


@pytest.mark.parametrize("visits", [2, 5])
def test_what_the_prior_withholds_at_a_weak_edge_is_given_back(visits):
    years = np.linspace(0, 3, visits)
    discs = [disc(0.5 - 0.005 * year, 48) for year in years]
    images = [Image(0.4 * image.values, image.affine) for image in discs]
    geodesic = regress("faint", years, images, dataclasses.replace(QUICK, noise_sd=1.0, iterations=30))
    planted = 100 * np.log(discs[-1].values.sum() / discs[0].values.sum()) / 3
    assert percent_within(Trajectory(geodesic).log_jacobian(3) / 3, discs[0].values) > 0.7 * planted
    assert percent_within(own_change(geodesic, 1.0), discs[0].values) == pytest.approx(planted, rel=0.1)


def test_a_rim_of_fluid_thinner_than_a_voxel_turns_the_map_and_is_warned_of(tmp_path):
    def visit(age, radius, cavity):
        inside, outside = disc(radius, 192), disc(cavity, 192)
        values = (1 - 0.8 * (outside.values > 0.5) + 0.45 * (inside.values > 0.5)).reshape(SIZE, 8, SIZE, 8)
        coarse = np.diag([64 / SIZE] * 2 + [1, 1])
        coarse[:2, 3] = 3.5 / 3
        return age, Image(values.mean((1, 3)), coarse), Image(1.0 * (inside.values > 0.5), inside.affine)

    radii = {f"s{number}": 0.4 + 0.03 * number for number in range(4)}
    study = stored(tmp_path, {name: [visit(70, r, r), visit(72, r - 0.02, r)] for name, r in radii.items()})
    layout = Layout(tmp_path)
    for subject in study.subjects:
        regress_files(subject, [70, 72], list(study.of(subject)["path"]), QUICK, layout.regression(subject))
    (tmp_path / "s3-72-l.nii").unlink()
    check_structures(study, layout, {"core": [1], "absent": [2]}, None, QUICK.noise_sd)
    table = read_result(tmp_path / "structures.tsv")
    assert table["subjects"].tolist() == [3, 0]
    assert table["volume"][0] == pytest.approx(100 * np.log(0.41 / 0.43), rel=0.1)
    assert table["log_jacobian"][0] > 0
    assert ["In the core" in warning for warning in disagreements(table)] == [True]
    assert "s3-72-l.nii" in read_result(tmp_path / "subject_structures.tsv")["problem"].iloc[-1]


def speckle(scale, seed):
    return Image(scale * np.random.default_rng(seed).random((SIZE, SIZE), np.float32), disc(0.4, SIZE).affine)


def test_a_regression_that_folds_is_tried_more_gently(monkeypatch):
    monkeypatch.setattr(levels, "MOST_STEPS", 1)
    settings = dataclasses.replace(QUICK, wavelength=8.0, iterations=30)
    images = [speckle(2, seed) for seed in (0, 1)]
    with pytest.raises(ConvergenceError):
        regress("rough", [0, 1], images, settings)
    facts = regress_gently("rough", [0, 1], images, settings).facts
    assert facts["noise_sd"] > settings.noise_sd
    assert facts["smallest_jacobian"] > 0
    assert facts["problem"].startswith("the deformation between visits")


@pytest.mark.slow
def test_a_subject_who_always_folds_is_set_aside_and_the_others_keep_their_model(tmp_path, monkeypatch):
    monkeypatch.setattr(levels, "MOST_STEPS", 1)
    subjects = {
        f"s{number}": [(60 + 4 * number + year, *[disc(0.4 + 0.01 * (4 * number + year), SIZE)] * 2) for year in (0, 2)]
        for number in range(4)
    }
    subjects["wild"] = [(age, *[speckle(100, age)] * 2) for age in (65, 67)]
    study, layout = stored(tmp_path, subjects), Layout(tmp_path / "out")
    settings = dataclasses.replace(QUICK, wavelength=8.0, iterations=40, slope_sd=0.3)
    request = Request(study, layout, settings, None, [], [], 9, 0)
    run_images(request, ALONE)
    problems = read_result(layout.folder / "problems.tsv")
    assert problems[["subject", "stage"]].to_numpy().tolist() == [["wild", "regression"], ["wild", "model of all"]]
    assert problems["action"].str.startswith("set aside").all()
    found = ImageGeodesic.load(layout.model("all") / "model.npz")
    without = fit_group([layout.regression(f"s{number}") for number in range(4)], study.timed(settings)).model
    assert relative_error(found.image.values, without.image.values) < 0.1
    assert synthetic.velocity_error(found, without) < 0.15
    run_images(request, ALONE)  # the checkpoint remembers who is set aside
    np.testing.assert_array_equal(ImageGeodesic.load(layout.model("all") / "model.npz").momenta, found.momenta)
    with pytest.raises(ConvergenceError, match=r"1 of 2 subjects fail.*wild.*noise_sd"):
        fit_group([layout.regression(subject) for subject in ("s0", "wild")], settings)
