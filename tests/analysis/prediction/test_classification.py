import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from studied import drawn, model_folder
from synthetic import cohort, star_model, write_visits

from longshape import Dataset
from longshape.analysis.prediction.classification import predict_fold
from longshape.analysis.prediction.classifiers import Classifier, choose_classifier
from longshape.analysis.prediction.effects import effects_by_visits, visit_numbers
from longshape.analysis.prediction.folds import assign_folds, held_out_visits, training_visits
from longshape.analysis.prediction.saved_classifier import classify, save_classifier, train_classifier
from longshape.analysis.prediction.scores import confusion, score_predictions
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.tables import write_table

GROUPS = ["slow", "fast"]
EVERY_CLASSIFIER = ["logistic", "discriminant", "naive_bayes", "svm", "neighbours", "tree", "network"]


def paced(pace):
    model = star_model()
    return replace(model, clusters=(replace(model.clusters[0], mean=np.r_[pace, model.clusters[0].mean[1:]]),))


def two_groups(seed, subjects=20):
    rows = []
    for name, pace in zip(GROUPS, (0.6, 1.5), strict=True):
        data, _ = cohort(paced(pace), subjects, seed=seed + len(rows))
        rows += [(f"{name}-{i}", age, shape) for i, age, shape in zip(data.owners, data.ages, data.shapes, strict=True)]
    return Dataset.of(rows)


def listing(data):
    return pd.DataFrame({"subject": np.array(data.subjects)[data.owners], "age": data.ages})


@pytest.fixture(scope="module")
def study():
    data = two_groups(0)
    members = {name: [one for one in data.subjects if one.startswith(name)] for name in GROUPS}
    effects = [effects_by_visits(paced(pace), data, [1], 1) for pace in (0.6, 1.5)]
    return data, effects, assign_folds(members, listing(data), 2, 2, 0)


def test_folds_are_stratified_and_keep_held_out_subjects_from_calibration():
    members = {"a": [f"a{i}" for i in range(31)], "b": [f"b{i}" for i in range(12)]}
    visits = pd.DataFrame(
        [(s, age) for own in members.values() for s in own for age in (70, 71)], columns=["subject", "age"]
    )
    folds = assign_folds(members, visits, 2, 5, 3)
    counts = pd.crosstab(folds["group"], folds["fold"])
    assert ((counts.max(axis=1) - counts.min(axis=1)) <= 1).all()
    for fold in range(1, 6):
        unseen = set(held_out_visits(visits, folds, fold)["subject"])
        assert (
            set(training_visits(visits, folds, fold, 2)["subject"]) == set(members["b"]) - unseen != set(members["b"])
        )
    assert len(training_visits(visits, folds, "all", 1)) == 62
    pd.testing.assert_frame_equal(folds, assign_folds(members, visits[::-1], 2, 5, 3))
    shuffled = assign_folds(members, visits, 2, 5, 3, shuffle=True)
    assert sorted(shuffled["group"]) == folds["group"].tolist() != shuffled["group"].tolist()


def test_first_visits_hide_the_later_ones(study):
    data, effects, _ = study
    alone = effects_by_visits(paced(0.6), data.select(data.bounds[:-1]), [], 1)
    first = effects[0][effects[0]["seen"] == "1"]
    np.testing.assert_allclose(first.select_dtypes("number"), alone.select_dtypes("number"), atol=1e-6)
    assert (first["volume_slope"] == 0).all()
    slope = np.polyfit(data.ages[:4], [shape.volume for shape in data.shapes[:4]], 1)[0]
    assert effects[0]["volume_slope"][effects[0]["seen"] == "all"].iloc[0] == pytest.approx(slope)


def test_scans_of_one_day_are_one_visit():
    rows = [("a", 70), ("a", 70), ("a", 71), ("b", 60), ("b", 72), ("b", 72.0001)]
    assert visit_numbers(Dataset.of((*row, star_model().template) for row in rows)).tolist() == [1, 1, 2, 1, 2, 2]


def test_groups_of_different_pace_are_told_apart_and_reported(study, tmp_path):
    data, effects, folds = study
    predictions = pd.concat(predict_fold(effects, folds, fold, GROUPS, ["discriminant"]) for fold in (1, 2))
    scores = score_predictions(predictions, GROUPS)
    accuracy = scores.set_index(["features", "seen"])["balanced_accuracy"]
    assert accuracy["shape", "all"] > 0.9 and accuracy["stacked", "all"] > 0.9
    assert accuracy["volume_slope", "1"] == 0.5
    tables = {"classification": scores, "classification/folds": folds, "visits": listing(data)}
    for name, table in (tables | {"classification/confusion": confusion(predictions, GROUPS)}).items():
        write_table(tmp_path / "star" / f"{name}.tsv", table)
    section = drawn("classification", tmp_path, classification=True)
    assert (
        f"slow (20) and fast (20) apart with a balanced accuracy of {100 * accuracy['shape', 'all']:.0f}"
        in section.findings[0]
    )


def test_held_out_subjects_do_not_shape_the_classifier(study):
    _, effects, folds = study
    effects = [table[table["seen"] == "all"] for table in effects]
    unseen, options = folds["fold"] == 1, (1, GROUPS, ["discriminant", "naive_bayes"])
    odd = folds["subject"][unseen].iloc[0]
    relabelled = folds.assign(group_number=folds["group_number"].mask(unseen, 3 - folds["group_number"]))
    disturbed = [
        table.assign(acceleration=table["acceleration"].mask(table["subject"] == odd, 1e3)) for table in effects
    ]
    before, after = predict_fold(effects, folds, *options), predict_fold(disturbed, relabelled, *options)
    others = before["subject"] != odd
    np.testing.assert_array_equal(before["probability_fast"][others], after["probability_fast"][others])


def test_scores_match_scikit_learn_and_binomial_intervals():
    rng, names = np.random.default_rng(0), ["a", "b", "c"]
    labels = np.repeat([0, 1, 2], [120, 60, 90])
    odds = np.round(rng.random((270, 3)) + 0.4 * np.eye(3)[labels], 1) + 0.1
    odds /= odds.sum(1, keepdims=True)
    table = pd.DataFrame(odds, columns=[f"probability_{name}" for name in names])
    table = table.assign(subject=range(270), group_number=labels + 1, seen="all", visits=2, fold=1, classifier="tree")
    both = pd.concat([table.assign(features="shape"), table.assign(features="volume_slope")[::-1]])
    row = score_predictions(both, names).iloc[0]
    assert row["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(labels, odds.argmax(1)))
    assert row["auc"] == pytest.approx(roc_auc_score(labels, odds, multi_class="ovr"))
    assert row["gain_low"] == row["gain_high"] == 0
    recalls = confusion(both, names).query("features == 'shape' and group == predicted")["share"].to_numpy()
    error = np.sqrt((recalls * (1 - recalls) / [120, 60, 90]).sum()) / 3
    assert row["balanced_accuracy_high"] - row["balanced_accuracy_low"] == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_the_choice_finds_the_features_and_classifier_that_fit():
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    variants = {"noise": rng.normal(size=(120, 2)), "spread": rng.normal(size=(120, 2)) * (1 + 4 * labels[:, None])}
    chosen = choose_classifier(variants, labels, ["discriminant", "naive_bayes"], 0)
    assert (chosen.variant, chosen.name) == ("spread", "naive_bayes")


@pytest.mark.parametrize("name", EVERY_CLASSIFIER)
def test_a_rare_group_counts_as_much_as_a_common_one(name):
    rng, labels = np.random.default_rng(1), np.repeat([0, 1], [180, 30])
    fresh = np.repeat([0, 1], 500)
    classifier = Classifier(name, "all", rng.normal(2.0 * labels)[:, None], labels)
    said = classifier.probabilities(rng.normal(2.0 * fresh)[:, None]).argmax(1)
    assert (said[fresh == 1] == 1).mean() > 0.7 and (said[fresh == 0] == 0).mean() > 0.7


def test_a_saved_classifier_labels_a_new_cohort(study, tmp_path, capsys):
    data, effects, folds = study
    models = [model_folder(tmp_path / str(pace), paced(pace), data) for pace in (0.6, 1.5)]
    save_classifier(train_classifier(effects, folds, GROUPS, ["logistic"]), models, tmp_path / "saved")
    new = two_groups(7, 8)
    assert main(["classify", str(tmp_path / "saved"), str(write_visits(tmp_path / "new", new)), "--threads", "1"]) == 0
    rows = [line.split("\t") for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(rows) == 16 and sum(row[0].startswith(row[2]) for row in rows) >= 15
    single = classify(tmp_path / "saved", new.select(new.bounds[:-1]), threads=1)
    assert not single["poor_fit"].any() and (single["probability_fast"] - 0.5).abs().mean() < 0.3

    with np.load(tmp_path / "saved/classifier.npz", allow_pickle=False) as stored:
        arrays = dict(stored)
    arrays["header"] = np.array(json.dumps(json.loads(str(arrays["header"])) | {"format": 99}))
    np.savez(tmp_path / "saved/classifier.npz", **arrays)
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        classify(tmp_path / "saved", new)
    with pytest.raises(InputError, match=r"no classifier\.npz"):
        classify(models[0], new)
