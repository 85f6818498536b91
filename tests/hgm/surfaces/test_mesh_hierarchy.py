import numpy as np
import pandas as pd
import pytest
import torch

from longshape.cli import main
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.estimation.start.template import control_points, observe
from longshape.geometry.differentiable import shoot
from longshape.hgm.settings import Settings
from longshape.hgm.surfaces.hierarchy import MeshGeodesic, _Energy, coadjoint
from longshape.hgm.surfaces.pipeline import load_geodesic
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings as Geometry


def ellipse(radius, stretch=1.0, count=30):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    points = radius * np.column_stack([stretch * np.cos(angles), np.sin(angles) / stretch])
    return Shape(points, np.column_stack([np.arange(count), (np.arange(count) + 1) % count]))


def test_a_geodesic_carries_its_own_momenta_by_the_coadjoint_action():
    controls, momenta = torch.tensor(np.random.default_rng(0).normal(size=(2, 6, 3)))
    expected = shoot(controls, controls, momenta / 2, 1.5, steps=8)[1:]
    for found, wanted in zip(coadjoint(controls, momenta / 2, momenta / 2, 1.5, 8), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)
    assert (expected[1] - momenta / 2).abs().max() > 0.05


def test_the_gradient_matches_finite_differences():
    generator = np.random.default_rng(1)
    data = Dataset.of((f"s{age}", age, ellipse(10 + age / 10)) for age in (0, 5, 12))
    with Workers(1) as workers:
        cohort = observe(data, Geometry(), workers)
        controls = control_points(cohort.template, cohort.width, None)
        slopes = [None, *generator.normal(0, 0.05, (2, *controls.shape))]
        people = [
            MeshGeodesic(s, controls, m, age, cohort.width)
            for s, m, age in zip(data.shapes, slopes, data.ages, strict=True)
        ]
        energy = _Energy(cohort, people, controls, Settings(time_span=12.0, reference_age=4.0))
        point, direction = torch.tensor(generator.normal(0, 0.1, (2, energy.size)))
        difference = energy(point + 0.01 * direction) - energy(point - 0.01 * direction)
        slope = torch.autograd.grad(energy(point.requires_grad_()), point)[0] @ direction
    assert slope.item() == pytest.approx(difference.item() / 0.02, rel=0.02)


def test_outlines_follow_individuals_against_the_cross_section(tmp_path):
    generator, rows = np.random.default_rng(2), []
    for number, entry in enumerate(np.linspace(60, 80, 6)):
        stretch = generator.normal(1.2, 0.03)
        for year in (0, 2, 4)[: 1 if number == 3 else 3]:
            rows.append((f"s{number}", entry + year, f"{number}-{year}.vtk"))
            write_shape(tmp_path / rows[-1][2], ellipse(10 - 0.1 * (entry - 70) + 0.1 * year, stretch, 30 + number))
    pd.DataFrame(rows, columns=["subject", "age", "path"]).to_csv(tmp_path / "visits.csv", index=False)
    main(
        [
            "hgm",
            str(tmp_path / "visits.csv"),
            "--out",
            str(tmp_path / "out"),
            "--threads",
            "1",
            "--iterations",
            "15",
        ]
    )
    model = load_geodesic(tmp_path / "out" / "models" / "all" / "model.npz")
    radii = [np.sqrt(model.at(age).shape.volume / np.pi) for age in (69, 71)]
    assert np.mean(radii) == pytest.approx(10, abs=0.5)
    assert (radii[1] - radii[0]) / 2 == pytest.approx(0.1, abs=0.025)
    assert read_result(tmp_path / "out" / "individuals.tsv")["rate"].isna().tolist() == [n == 3 for n in range(6)]
    radii = 10 - 0.1 * (np.array([60, 64, 68, 76, 80]) - 70)
    rates = read_result(tmp_path / "out" / "rates.tsv").iloc[0]
    assert rates[["change", "measured"]].tolist() == pytest.approx([np.mean(50 * np.log(1 + 0.4 / radii))] * 2, rel=0.1)
    outward = read_result(tmp_path / "out" / "models" / "all" / "own_outward.tsv")["outward"]
    assert outward.mean() == pytest.approx(0.1, rel=0.15)
