"""Whole calibrations on cohorts drawn from the model. Troubled cohorts are in `clinical/`."""

import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import blob_model, cohort, ellipsoid, outline, star_model, write_visits

import longshape
from longshape.cli import main
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.estimation import methods
from longshape.estimation.checkpoints import checkpoint_beside
from longshape.estimation.diagnostics import source_warnings
from longshape.estimation.start.template import folded_share, observe
from longshape.io.tables import read_result
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings

TRUE = star_model(points=24)
SETTINGS = {"metric": "landmark", "deformation_width": 1.0, "control_point_spacing": 1.0, "sources": 2, "threads": 1}
SETTINGS |= {"method": "papers"}
OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", str(value))]
SMALL = cohort(TRUE, subjects=10, seed=1)[0]


def correlation(fit, truth, name):
    return np.corrcoef(fit.individuals[name], truth[name])[0, 1]


@pytest.fixture(scope="module", params=["papers", "clinical"])
def study(request, tmp_path_factory):
    data, truth = cohort(TRUE, subjects=60, visits=5)
    out = tmp_path_factory.mktemp("study") / "model"
    return longshape.calibrate(data, out, **SETTINGS | {"method": request.param}), truth, out


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    visits = write_visits(folder, SMALL)
    return longshape.calibrate(visits, folder / "model", **SETTINGS), visits


def test_population_and_subjects_are_recovered(study):
    fit, truth, _ = study
    assert fit.summary["converged"]
    assert fit.summary["warnings"] == []
    assert fit.summary["noise_sd"] == pytest.approx(0.01, rel=0.03)
    assert fit.summary["onset_sd"] == pytest.approx(truth.onset_age.std(), rel=0.06)
    assert fit.summary["acceleration_sd"] == pytest.approx(
        truth.acceleration.std() / truth.acceleration.mean(), rel=0.08
    )
    assert min(correlation(fit, truth, "acceleration"), correlation(fit, truth, "onset_age")) > 0.97
    found, true = (
        np.c_[fit.individuals[["source_1", "source_2"]], np.ones(60)],
        truth[["source_1", "source_2"]].to_numpy(),
    )
    assert np.std(true - found @ np.linalg.lstsq(found, true)[0]) < 0.05


def test_the_reference_stage_follows_the_convention(study):
    fit, rows = study[0], study[0].individuals
    assert fit.model.reference_age == pytest.approx(fit.personalization.data.mean_ages.mean())
    assert rows.acceleration.mean() == pytest.approx(1, abs=0.01)
    assert np.average(rows.onset_age, weights=rows.acceleration) == pytest.approx(fit.model.reference_age, abs=0.05)


def test_unseen_subjects_are_reconstructed_to_the_noise(study):
    (noisy, _), (clean, _) = (cohort(TRUE, subjects=15, seed=5, jitter=jitter) for jitter in (0.01, 0))
    placed = longshape.personalize(study[2], noisy, threads=1)
    assert np.std(placed.reconstruct() - [shape.points for shape in clean.shapes]) < 0.004
    predicted = longshape.predict(study[2], noisy.ages[:4], placed.individuals.iloc[0])
    np.testing.assert_allclose([shape.points for shape in predicted], placed.reconstruct(np.arange(4)), atol=1e-3)


def test_personalization_does_not_depend_on_its_start_or_on_other_subjects(study):
    fit = study[0]
    alone = longshape.personalize(fit, fit.personalization.data.select(range(10)), threads=1)
    np.testing.assert_allclose(alone.parameters, fit.personalization.parameters[:2], atol=2e-3)


@pytest.mark.parametrize("visits", [1, 4])
def test_intervals_cover_under_the_true_model(visits):
    model = star_model(points=24, noise=0.05)
    data, truth = cohort(model, subjects=400, visits=visits, jitter=0.05, seed=2)
    rows = longshape.personalize(model, data, threads=1).individuals
    for name in "acceleration", "onset_age", "source_1":
        assert 0.91 < truth[name].between(rows[f"{name}_low"], rows[f"{name}_high"]).mean() < 0.985
    width = (rows.acceleration_high - rows.acceleration_low).median()
    assert width > 0.7 if visits == 1 else width < 0.6  # the prior's is 0.78


def test_meshes_without_correspondence_and_no_settings():
    data, truth = cohort(blob_model(), subjects=16, jitter=0.05)
    rng = np.random.default_rng(0)
    orders = [rng.permutation(60) for _ in data.shapes]
    data = replace(
        data, shapes=[Shape(s.points[o], np.argsort(o)[s.cells]) for s, o in zip(data.shapes, orders, strict=True)]
    )
    fit = longshape.calibrate(data, sources="auto", max_iterations=10, threads=1)
    assert (fit.summary["metric"], fit.summary["sources"]) == ("current", 2)
    assert min(correlation(fit, truth, "acceleration"), correlation(fit, truth, "onset_age")) > 0.9
    volumes = fit.personalization.fitted_visits()
    np.testing.assert_allclose(volumes.fitted_volume, volumes.volume, rtol=0.03)


def test_a_shared_residual_is_told_from_the_visits_noise():
    data, _ = cohort(TRUE, subjects=25, seed=3)
    bumps = np.random.default_rng(0).normal(0, 0.04, (25, 24, 2))
    data = replace(
        data, shapes=[s.moved_to(s.points + bumps[i]) for s, i in zip(data.shapes, data.owners, strict=True)]
    )
    shared, independent = (
        longshape.calibrate(data, noise=noise, max_iterations=10, **SETTINGS).summary
        for noise in ("shared", "independent")
    )
    assert [shared["noise_sd"], shared["subject_residual_sd"]] == pytest.approx([0.01, 0.04], rel=0.15)
    assert independent["subject_residual_sd"] == 0
    assert independent["noise_sd"] > 0.03


@pytest.mark.parametrize("method", ["papers", "clinical"])
def test_noiseless_shapes_are_fitted_closely_and_warned_of(method):
    data, truth = cohort(TRUE, subjects=20, jitter=0)
    fit = longshape.calibrate(data, max_iterations=10, **SETTINGS | {"method": method})
    misses = fit.personalization.reconstruct() - [shape.points for shape in data.shapes]
    assert np.sqrt(np.square(misses).mean()) < 0.003
    assert min(correlation(fit, truth, name) for name in ("acceleration", "onset_age")) > 0.995
    assert any("noise has collapsed" in warning for warning in fit.summary["warnings"])


def test_row_order_and_threads_change_nothing_and_the_seed_little(small):
    fit, visits = small
    shuffled = visits.with_name("shuffled.tsv")
    pd.read_csv(visits, sep="\t", dtype=str).sample(frac=1, random_state=0).to_csv(shuffled, sep="\t", index=False)
    again = longshape.calibrate(shuffled, **SETTINGS | {"threads": 2})
    pd.testing.assert_frame_equal(again.individuals, fit.individuals, check_exact=True)
    other = longshape.calibrate(visits, seed=7, **SETTINGS).individuals
    assert 0 < np.abs(other.onset_age - fit.individuals.onset_age).max() < 0.1 * fit.model.onset_sd


def test_a_killed_run_resumes_to_the_same_result(small, tmp_path):
    visits, out = small[1], tmp_path / "model"
    job = subprocess.Popen([sys.executable, "-m", "longshape", "calibrate", visits, "--out", out, *OPTIONS])
    while not checkpoint_beside(out).exists() and job.poll() is None:
        time.sleep(0.01)
    job.kill()
    assert job.wait() != 0
    assert not out.exists()
    assert main(["calibrate", str(visits), "--out", str(out), *OPTIONS]) == 0
    assert (out / "individuals.tsv").read_text() == (visits.parent / "model" / "individuals.tsv").read_text()
    assert not checkpoint_beside(out).exists()


def interrupt(monkeypatch, visits, out, **settings):
    """Stop a calibration in the middle of its second window of MCMC-SAEM."""
    window = methods.saem_window

    def stopping(likelihood, state, *arguments):
        window(likelihood, state, *arguments)
        if state.iteration > 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(methods, "saem_window", stopping)
        longshape.calibrate(visits, out, **SETTINGS | settings)


@pytest.mark.parametrize(("change", "message"), [({}, "resuming from"), ({"seed": 1}, "other data or settings")])
def test_a_checkpoint_serves_its_own_run_only(small, tmp_path, monkeypatch, caplog, change, message):
    interrupt(monkeypatch, small[1], tmp_path / "model", **change)
    with caplog.at_level("INFO", "longshape"):
        fit = longshape.calibrate(small[1], tmp_path / "model", **SETTINGS)
    assert message in caplog.text
    pd.testing.assert_frame_equal(fit.individuals, small[0].individuals, check_exact=True)


def test_a_fit_resumes_under_the_method_that_it_began_with(small, tmp_path, monkeypatch):
    interrupt(monkeypatch, small[1], tmp_path / "model")
    fit = longshape.calibrate(small[1], tmp_path / "model", **SETTINGS | {"method": "auto"})
    pd.testing.assert_frame_equal(fit.individuals, small[0].individuals, check_exact=True)


def test_a_clinical_fit_is_extended_to_the_same_result_with_any_threads(tmp_path):
    settings = SETTINGS | {"method": "auto"}
    assert not longshape.calibrate(SMALL, tmp_path / "model", max_iterations=1, **settings).summary["converged"]
    extended = longshape.calibrate(SMALL, tmp_path / "model", extend=1, **settings)
    whole = longshape.calibrate(SMALL, max_iterations=2, **settings | {"threads": 2})
    assert extended.summary["method"] == "clinical"
    pd.testing.assert_frame_equal(extended.individuals, whole.individuals, check_exact=True)


def test_an_unconverged_fit_says_so_and_can_be_extended(small, tmp_path):
    (whole, visits), out = small, tmp_path / "model"
    checkpoint_beside(out).write_bytes(b"cut short")
    short = longshape.calibrate(visits, out, max_iterations=10, **SETTINGS)
    assert not json.loads((out / "summary.json").read_text())["converged"]
    assert "not converged" in short.summary["warnings"][0]
    with pytest.raises(longshape.core.errors.InputError, match="other data or settings"):
        longshape.calibrate(SMALL.select(range(36)), out, extend=10, **SETTINGS)
    extended = longshape.calibrate(visits, out, extend=whole.summary["iterations"] - 10, **SETTINGS)
    assert extended.summary["converged"]
    pd.testing.assert_frame_equal(extended.individuals, whole.individuals, check_exact=True)


def test_the_stopping_rule_is_not_fooled_by_small_steps(small, tmp_path):
    state, settings = replace(small[0].state, memory=dict(small[0].state.memory), trace=[]), Settings(**SETTINGS)
    frame, data = state.model.frames[0], small[0].personalization.data
    state.model, state.iteration = state.model.with_frame(0, replace(frame, template=1.01 * frame.template)), 10**6
    with Workers(1) as workers:
        methods.saem_window(methods.Likelihood(observe(data, settings, workers)), state, settings, 10**7)
    assert not state.converged
    assert state.trace[-1]["remaining"] > 2


@pytest.mark.parametrize("method", ["papers", "clinical"])
def test_a_cohort_without_progression_is_warned_of(method):
    frame = TRUE.frames[0]
    data, _ = cohort(TRUE.with_frame(0, replace(frame, momenta=1e-6 * frame.momenta)), subjects=15)
    fit = longshape.calibrate(data, max_iterations=10, **SETTINGS | {"method": method})
    assert any("no common progression" in warning for warning in fit.summary["warnings"])


def test_sources_that_shrank_to_their_prior_are_named():
    sources = np.random.default_rng(0).normal(size=(200, 4))
    assert source_warnings(0.8 * sources) == []
    (warning,) = source_warnings(sources * [0.9, 0.3, 0.7, 0.1])
    assert "sources 2, 4:" in warning


def test_collapsed_variances_are_warned_of():
    same = replace(TRUE.clusters[0], covariance=np.diag([1e-8, 1e-8, 1, 1]))
    fit = longshape.calibrate(
        cohort(replace(TRUE, clusters=(same,)), 40, jitter=0.003)[0], max_iterations=10, **SETTINGS
    )
    assert [("pace has" in warning, "onset age has" in warning) for warning in fit.summary["warnings"][1:3]] == [
        (1, 0),
        (0, 1),
    ]


@pytest.mark.parametrize("shape", [outline(), ellipsoid()])
def test_folds_are_measured(shape):
    points, (first, second) = shape.points.copy(), shape.cells[5, :2]
    points[first] += 1.7 * (points[second] - points[first])
    assert folded_share(shape) == 0 < folded_share(shape.moved_to(points))


@pytest.mark.parametrize("tempering", [True, False])
def test_the_2018_algorithm_recovers_log_normal_paces(tempering):
    law = replace(TRUE.clusters[0], mean=np.array([0.0, 70, 0, 0]))
    data, truth = cohort(replace(TRUE, clusters=(law,), log_pace=True), subjects=20, jitter=0.02)
    fit = longshape.calibrate(data, algorithm="bone2018", tempering=tempering, max_iterations=100, **SETTINGS)
    assert fit.model.log_pace
    assert min(correlation(fit, truth, "acceleration"), correlation(fit, truth, "onset_age")) > 0.9
    assert fit.summary["noise_sd"] == pytest.approx(0.02, rel=0.5 if tempering else 0.1)  # still warm after 100


@pytest.mark.parametrize("backend", ["torch", "keops"])
def test_the_gpu_back_ends_calibrate_on_the_cpu(backend):
    if backend == "keops" and not shutil.which("g++"):
        pytest.skip("KeOps needs a C++ compiler")
    settings = SETTINGS | {"metric": "varifold", "metric_width": 0.7, "max_iterations": 3}
    found, fused = (longshape.calibrate(SMALL, backend=name, **settings).individuals for name in (backend, "numba"))
    np.testing.assert_allclose(found.acceleration, fused.acceleration, atol=0.05)
    np.testing.assert_allclose(found.onset_age, fused.onset_age, atol=0.3)


@pytest.mark.parametrize("method", ["papers", "clinical"])
def test_single_visits_rescans_and_no_sources(method):
    data, _ = cohort(star_model(sources=0, points=24), subjects=12)
    data = data.select([0, 4, 4, *range(8, 48)])
    rows = longshape.calibrate(data, max_iterations=10, **SETTINGS | {"sources": 0, "method": method}).individuals
    widths = rows.acceleration_high - rows.acceleration_low
    assert rows.notna().all(axis=None)
    assert widths[:2].min() > 2 * widths[2:].max()


def test_the_personalize_command(small, tmp_path):
    fit, visits = small
    assert main(["personalize", str(visits.parent / "model"), str(visits), "--out", str(tmp_path / "new")]) == 0
    pd.testing.assert_frame_equal(read_result(tmp_path / "new" / "individuals.tsv"), fit.individuals, atol=5e-3)


def test_simulation_follows_the_model():
    data, truth = longshape.simulate(TRUE, 300, offsets=[0, 1], noise=True, seed=1)
    assert isinstance(data, Dataset)
    assert [truth.onset_age.mean(), truth.onset_age.std(), truth.acceleration.std()] == pytest.approx(
        [70, 2, 0.2], rel=0.12
    )
    clean = longshape.predict(TRUE, data.ages[:2], truth.iloc[0])
    assert np.std([a.points - b.points for a, b in zip(clean, data.shapes, strict=False)]) == pytest.approx(
        0.01, rel=0.2
    )
