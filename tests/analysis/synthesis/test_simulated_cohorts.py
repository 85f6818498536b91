import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studied import drawn, model_folder
from synthetic import blob_model, cohort, star_model

import longshape
from longshape.analysis.surfaces.distances import metric_distance
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.analysis.synthesis.empirical import Person, draw_people
from longshape.analysis.synthesis.shape_noise import ShapeNoise
from longshape.analysis.synthesis.simulation import simulate_cohort
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.models.longitudinal import Noise


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return model_folder(tmp_path_factory.mktemp("model"), star_model(), cohort(star_model(), 40)[0])


def summary(people):
    rows = np.array([[*person.parameters, person.ages[0]] for person in people])
    rows[:, 1] = rows[:, 0] * (rows[:, -1] - rows[:, 1])
    return rows


def test_draws_keep_the_cohorts_correlations_modes_and_schedules():
    rng = np.random.default_rng(0)
    paces, onsets = rng.normal(np.tile([0.5, 1.5], 150), 0.05), rng.normal(70, 4, 300)
    real = [
        Person(np.r_[pace, onset, rng.normal([pace, 0], 0.5)], 0, rng.normal(onset - 2) + np.arange(1 + number % 5))
        for number, (pace, onset) in enumerate(zip(paces, onsets, strict=True))
    ]
    ours, theirs = summary(draw_people(star_model(), real, 6000, rng)), summary(real)
    np.testing.assert_allclose((ours.mean(0) - theirs.mean(0)) / theirs.std(0), 0, atol=0.05)
    np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(ours.T), np.corrcoef(theirs.T), atol=0.05)
    assert (np.abs(ours[:, 0] - 1) < 0.1).mean() < 0.08  # a Gaussian would put 0.16 between the modes
    same_size = draw_people(star_model(), real, 300, rng)
    assert sorted(len(person.ages) for person in same_size) == sorted(len(person.ages) for person in real)


def test_a_cohort_enrolled_at_one_age_stays_so():
    rng = np.random.default_rng(0)
    real = [Person(rng.normal([1, 70, 0, 0], 0.1), 0, np.array([65.0, 66])) for _ in range(10)]
    for person in draw_people(star_model(), real, 5, rng, [3, 0]):
        np.testing.assert_allclose(person.ages, [65, 68])


@pytest.mark.parametrize(("model", "square"), [(star_model(), 0.01), (blob_model(), 900.0)])
def test_noise_is_as_large_as_the_models(model, square):
    model, rng = replace(model, noise=Noise(square / 10, 10, 0.0, 10)), np.random.default_rng(0)
    noise = ShapeNoise.like(model, VolumeResiduals(0, 0, 0, 0, 0.01), rng)
    scans = noise.added_to([model.template] * 150, np.zeros(150), np.zeros(150), rng)
    assert np.mean([metric_distance(scan, model.template, model) ** 2 for scan in scans]) == pytest.approx(
        square, rel=0.2
    )
    if model.metric != "landmark":
        assert np.log([scan.volume for scan in scans]).std() == pytest.approx(0.01, rel=0.2)


def test_groups_are_simulated_apart_and_calibrate_reads_them(folder, tmp_path):
    real, out = read_result(folder / "individuals.tsv"), tmp_path / "star/simulation"
    real["speed"] = np.where(real["acceleration"].rank() > 30, "fast", "slow")
    real[["subject", "speed"]].to_csv(tmp_path / "groups.csv", index=False)
    options = "--table", tmp_path / "groups.csv", "--by", "speed", "--subjects", 24, "--schedule", 0, 2, 4, "--noise"
    main(["simulate", *map(str, (folder, "--out", out, *options))])
    truth = read_result(out / "truth.tsv")
    assert truth["group"].value_counts().to_dict() == {"slow": 18, "fast": 6}
    means = truth.groupby("group")["acceleration"].mean(), real.groupby("speed")["acceleration"].mean()
    np.testing.assert_allclose(*means, atol=0.08)
    fit = longshape.calibrate(
        out / "visits.tsv", sources=2, metric="landmark", deformation_width=1, max_iterations=10, threads=1
    )
    assert np.corrcoef(fit.individuals["acceleration"], truth["acceleration"])[0, 1] > 0.9
    shutil.copy(out / "comparison.tsv", tmp_path / "star/simulation.tsv")
    section = drawn("simulation", tmp_path, simulation={"by": "speed", "noise": True})
    assert "72 scans of 24 synthetic subjects" in section.blocks[0].text


def test_simulated_volumes_match_and_a_seed_repeats(folder, tmp_path):
    first = simulate_cohort(folder, tmp_path / "out", 80, seed=4)
    assert first.set_index("data")["distance_to_reconstructed"]["simulated"] < 0.12
    again = [simulate_cohort(folder, tmp_path / "out", 3, seed=seed) for seed in (4, 4, 5)]
    pd.testing.assert_frame_equal(again[0], again[1])
    assert not again[0].equals(again[2]) and len(list((tmp_path / "out/shapes").iterdir())) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": 0}, "1 subject or more"),
        ({"schedule": [-1]}, "years from baseline"),
        ({"groups": {"rare": ["synthetic-01", "absent"]}}, "`rare` has 1 subject, .* needs 8"),
    ],
)
def test_bad_requests_are_refused(folder, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        simulate_cohort(folder, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_a_real_visits_table_is_never_replaced(folder, tmp_path):
    (tmp_path / "visits.tsv").write_text("mine")
    with pytest.raises(InputError, match=r"would replace visits\.tsv"):
        simulate_cohort(folder, tmp_path)
    assert (tmp_path / "visits.tsv").read_text() == "mine"
