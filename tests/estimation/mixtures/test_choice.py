import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from forks import OPTIONS, draw, forked_model, paced_model

from longshape.analysis.clusters.agreement import agreement
from longshape.analysis.clusters.confounds import association, confound_table, confound_warnings
from longshape.analysis.clusters.selection import bic_table, worse_than_contained
from longshape.core.shapes import Shape
from longshape.estimation.mixtures.anatomy import follows_anatomy, told_by
from longshape.estimation.mixtures.directions import Directions
from longshape.estimation.mixtures.features import smooth_features
from longshape.estimation.mixtures.mixture import cluster
from longshape.io.tables import write_table
from longshape.models.scenarios import Route, Scenario
from longshape.models.settings import Settings


def two_directions():
    model = paced_model(paces=(1, 1))
    momenta = np.repeat(model.frames[0].momenta, 2, axis=0)
    momenta[:, 1] = (0.02, -0.03), (-0.02, 0.03)
    clusters = tuple(replace(own, dynamics=(index,)) for index, own in enumerate(model.clusters))
    return replace(model, frames=(replace(model.frames[0], momenta=momenta),), clusters=clusters)


def directions(model, metric):
    data, truth, _ = draw(model, 60, 0)
    features = smooth_features(data, replace(model, metric=metric))
    return Directions.of(data, features, data.mean_ages - truth["onset_age"].to_numpy()), truth.get("cluster")


def test_directions_share_a_frame_and_no_momenta():
    assert Scenario("direction").routes() == [Route(0, (0,)), Route(0, (1,))]
    assert Scenario("direction", pieces=2, steady=[1]).routes() == [Route(0, (0, 0)), Route(0, (1, 2))]


@pytest.mark.parametrize("metric", ["landmark", "current"])
def test_two_directions_are_found_and_not_three(metric):
    found, truth = directions(two_directions(), metric)
    assert found.gain(2) > 0 > found.gain(3)
    assert agreement(found.fit(2).argmax(0), truth).agreement > 0.9


@pytest.mark.parametrize("model", [paced_model(), forked_model(shares=(1.0,))], ids=["two paces", "a rupture"])
def test_neither_pace_nor_a_bend_is_a_second_direction(model):
    assert directions(model, "landmark")[0].gain(2) < 0


def test_an_outline_has_the_same_features_whichever_way_it_runs():
    model = replace(paced_model(), metric="current")
    data = draw(model, 3, 0)[0]
    turned = replace(data, shapes=[Shape(shape.points, shape.cells[:, ::-1]) for shape in data.shapes])
    assert smooth_features(turned, model) == pytest.approx(smooth_features(data, model))


def test_clusters_of_anatomy_are_told_from_clusters_of_change():
    model = two_directions()
    data, truth, parameters = draw(model, 80, 1)
    assert follows_anatomy(**told_by(data, model, (parameters[:, -1] > 0).astype(int)))
    assert not follows_anatomy(**told_by(data, model, truth["cluster"].to_numpy() - 1))


def test_clusters_that_follow_a_change_of_scanner_are_warned_of(tmp_path):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"subject": [f"s{n}" for n in range(60)], "cluster": rng.integers(1, 3, 60)})
    write_table(tmp_path / "individuals.tsv", people)
    (tmp_path / "summary.json").write_text("{}")
    first = people[["subject"]].assign(site=rng.integers(20, size=60), field=1.5)
    scanners = pd.concat([first, first.assign(field=1.5 * people["cluster"])])
    (warning,) = confound_warnings(confound_table({"m": tmp_path}, scanners), "m")
    assert "follow a change of `field`" in warning
    assert association(people["cluster"], first["site"])[0] < 0.3


@pytest.mark.parametrize(("gain", "chosen"), [(5.0, "direction"), (-5.0, "single"), (None, "single")])
def test_the_slopes_set_the_fewest_clusters_and_bic_chooses_among_the_rest(tmp_path, gain, chosen):
    for name, bic, likelihood, count in ("single", 0, -50, 1), ("direction", 400, -20, 2), ("separate", 900, -70, 2):
        summary = {"bic": bic, "log_likelihood": likelihood, "parameters": 1, "converged": True}
        summary |= {"settings": {"scenario": name, "pieces": 1, "seed": 0}, "clusters": [{"subjects": 9}] * count}
        (tmp_path / name / "seed_0").mkdir(parents=True)
        summary["change_bic_gain"] = gain if count > 1 else None
        (tmp_path / name / "seed_0/summary.json").write_text(json.dumps(summary))
    table = bic_table(sorted(tmp_path.glob("*/seed_0")))
    assert table["mixture"][table["best"]].tolist() == [chosen]
    assert [text.split(",")[0] for text in worse_than_contained(table)] == ["`separate` fits worse than `single`"]


@pytest.mark.slow
def test_directions_that_start_from_one_cluster_fit_better_and_are_found(tmp_path):
    data, truth, _ = draw(two_directions(), 24, 0)
    settings = Settings(**OPTIONS, max_iterations=2)
    single = cluster(lambda: data, settings, Scenario(clusters=1), tmp_path / "single").summary
    fit = cluster(lambda: data, settings, Scenario("direction"), smaller=tmp_path / "single")
    assert fit.summary["log_likelihood"] > single["log_likelihood"]
    assert agreement(fit.individuals["cluster"], truth["cluster"]).agreement > 0.9
