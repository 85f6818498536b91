"""The fit, against deformations with a known Jacobian."""

import numpy as np
import pytest
import warped
from scipy import ndimage
from scipy.spatial.transform import Rotation

from longshape.io.volumes import Volume
from longshape.preprocess import rigid
from longshape.tracking.boxes import Box, cut_image, cut_mask
from longshape.tracking.elements import Elements
from longshape.tracking.model import fit
from longshape.tracking.series import track, tracked_shapes
from longshape.tracking.space import rigid_fields

BRAIN, SLICE = warped.phantom(), warped.phantom(radii=(30, 16))


def box(image, labels, shared=False):
    mask = cut_mask(labels, [warped.LABEL])
    return Box(cut_image(image, mask), mask, None if shared else np.eye(len(image.affine)))


def scans(brain, amounts, seed=1, turn=4, **troubles):
    """Images with their labels, and the true volumes."""
    rng = np.random.default_rng(seed)
    warp = warped.Warp(rng, brain)
    return [warped.scan(rng, brain, warp, one, turn, **troubles) for one in amounts], list(map(warp.volume, amounts))


def percent(volumes):
    logs = 100 * np.log(np.array(list(volumes)))
    return logs - logs.mean()


@pytest.fixture(scope="module")
def series():
    found, true = scans(BRAIN, [0, 0, -5, -12])
    boxes = {name: box(*scan) for name, scan in zip("abcd", found, strict=True)}
    return boxes, true, track(boxes)


@pytest.mark.parametrize("dimension", [2, 3])
def test_elements_hold_a_linear_displacement_exactly(dimension):
    rng = np.random.default_rng(0)
    elements = Elements(rng.random((4,) * dimension) < 0.7, 2, np.full(dimension, -3.0))
    linear, region = rng.normal(0, 0.1, (dimension, dimension)), rng.random(len(elements.points))
    moves, strain = (elements.nodes @ linear.T).ravel(), (linear + linear.T) / 2
    np.testing.assert_allclose(elements.at_samples(moves), elements.points @ linear.T, atol=1e-12)
    np.testing.assert_allclose(elements.at(elements.points + 0.3, moves), (elements.points + 0.3) @ linear.T, atol=1e-9)
    assert elements.volume(region, moves) == pytest.approx(region.sum() * np.linalg.det(np.eye(dimension) + linear))
    assert elements.flux(region) @ moves == pytest.approx(region.sum() * np.trace(linear))
    forces = elements.times(elements.elastic(region), moves[:, None])[:, 0]
    assert moves @ forces == pytest.approx(len(region) * (strain**2).sum() + region.sum() * np.trace(linear) ** 2)
    motions = rigid_fields(elements.nodes).reshape(-1, elements.unknowns)
    np.testing.assert_allclose(elements.times(elements.elastic(region), motions.T), 0, atol=1e-12)


def test_the_band_is_that_of_the_dense_matrix():
    rng = np.random.default_rng(0)
    elements = Elements(rng.random((5, 3, 3)) < 0.7, 2, np.zeros(3))
    vectors = rng.normal(size=elements.points.shape)
    dense, band = elements.along(vectors).toarray(), elements.banded(elements.squares(vectors))
    lower = sum(np.diag(row[: len(row) - k], -k) for k, row in enumerate(band))
    np.testing.assert_allclose(lower, np.tril(dense.T @ dense), atol=1e-5)


def test_the_change_of_turned_heads_is_found_and_the_level_is_the_labels(series):
    boxes, true, tracked = series
    assert tracked.flags == {}
    np.testing.assert_allclose(percent(tracked.volumes.values()), percent(true), atol=1.2)
    assert np.median([tracked.volumes[name] / own.label_volume for name, own in boxes.items()]) == pytest.approx(
        1, 1e-3
    )


def test_no_visit_is_favoured(series):
    boxes, _, tracked = series
    again = track({name: boxes[name] for name in "dbac"})
    assert again.volumes == pytest.approx(tracked.volumes, rel=1e-4)


def test_the_storage_of_the_voxels_does_not_matter(series):
    def stored_otherwise(volume):
        flip = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, volume.data.shape[2] - 1], [0, 0, 0, 1]])
        return Volume(np.ascontiguousarray(volume.data[..., ::-1].transpose(2, 0, 1)), volume.affine @ flip)

    boxes, _, tracked = series
    turn = rigid.motion(Rotation.from_euler("x", 90, degrees=True).as_matrix(), np.zeros(3), np.full(3, 40))
    image, mask = (
        Volume(one.data, turn @ one.affine) for one in map(stored_otherwise, (boxes["d"].image, boxes["d"].mask))
    )
    assert track(boxes | {"d": Box(image, mask, np.linalg.inv(turn))}).volumes == pytest.approx(tracked.volumes, 1e-3)


def test_meshes_have_the_tracked_volumes_and_follow_the_boundary(series):
    boxes, _, tracked = series
    placement = np.diag([1.1, 1.0, 0.95, 1])
    shapes = tracked_shapes(tracked, placement, triangles=300)
    assert {name: shape.volume / 1.045 for name, shape in shapes.items()} == pytest.approx(tracked.volumes)
    np.testing.assert_allclose(
        rigid.centre_and_radius(shapes["a"])[0], boxes["a"].points.mean(0) * [1.1, 1, 0.95], atol=0.5
    )
    again, later = (np.linalg.norm(shapes[name].points - shapes["a"].points, axis=1).mean() for name in "bd")
    assert again < 0.12 and later > 2 * again


def test_a_loss_at_one_end_stays_at_that_end():
    rng = np.random.default_rng(2)
    tip = np.indices(SLICE.mask.shape)[0] > 58
    warp = warped.Warp(rng, warped.Brain(SLICE.image, SLICE.mask & tip), bumps=2)
    tracked = track(
        {name: box(*warped.scan(rng, SLICE, warp, amount), True) for name, amount in (("a", 0), ("b", -15))}
    )
    first, last = tracked_shapes(tracked, np.eye(3), triangles=400).values()
    moves = np.linalg.norm(last.points - first.points, axis=1)
    assert moves[first.points[:, 0] > 58].mean() > 2.5 * moves[first.points[:, 0] < 35].mean()


def test_over_many_subjects_the_slope_is_one_and_the_noise_below_the_labels():
    rows = []
    for seed, amount in enumerate(np.linspace(-10, 10, 24)):
        found, true = scans(SLICE, [0, amount], seed)
        boxes = [box(*scan) for scan in found]
        rows.append(
            [np.diff(percent(own))[0] for own in (true, fit(boxes).ratios, [one.label_volume for one in boxes])]
        )
    true, tracked, labelled = np.transpose(rows)
    slope, intercept = np.polyfit(true, tracked, 1)
    assert slope == pytest.approx(1, abs=0.1) and abs(intercept) < 0.3
    assert np.std(tracked - true) < 0.7 * np.std(labelled - true)


@pytest.mark.parametrize(
    "change",
    [
        lambda image: 3 * image + 50,
        lambda image: 110 * (image / 110) ** 1.15,
        lambda image: image * (1 + 0.25 * np.linspace(-1, 1, image.shape[1])),
        lambda image: ndimage.gaussian_filter(image, (0.4, 0.7)),
    ],
    ids=["gain", "curve", "shading", "blur"],
)
def test_what_moves_nothing_is_no_change(change):
    ((image, labels),), _ = scans(SLICE, [0], noise=1)
    ratios = fit([box(image, labels, True), box(Volume(change(image.data), image.affine), labels, True)]).ratios
    assert abs(np.diff(percent(ratios))[0]) < 0.15


def test_a_leaking_label_changes_nothing():
    found, true = scans(SLICE, [0, -3, -6])
    leak = Volume(ndimage.grey_dilation(found[1][1].data, 5), found[1][1].affine)
    tracked = track({"a": box(*found[0]), "b": box(found[1][0], leak), "c": box(*found[2])})
    np.testing.assert_allclose(list(tracked.volumes.values()), true, rtol=0.03)
    np.testing.assert_allclose(percent(tracked.volumes.values()), percent(true), atol=1)


def spoilt(kind):
    if kind == "stranger":
        return scans(warped.Brain(np.roll(SLICE.image, 14, 1)[::-1, ::-1], SLICE.mask), [0])[0][0]
    ((image, labels),), _ = scans(SLICE, [0], 5, **{"moved": {"motion": 1.5}, "grey": {"contrast": 14}}.get(kind, {}))
    return Volume(ndimage.gaussian_filter(image.data, 1.5 * (kind == "blurred")), image.affine), labels


@pytest.mark.parametrize(("kind", "flag"), [("stranger", "misaligned"), ("moved", "motion"), ("blurred", "motion")])
def test_a_bad_image_is_flagged_and_the_others_are_tracked_as_without_it(kind, flag):
    good = {name: box(*scan) for name, scan in zip("abc", scans(SLICE, [0, -3, -6])[0], strict=True)}
    tracked = track({"bad": box(*spoilt(kind))} | good)
    assert {name: own[0] for name, own in tracked.flags.items()} == {"bad": flag}
    assert tracked.volumes == track(good).volumes


@pytest.mark.parametrize(("kind", "flag"), [("stranger", "misaligned"), ("blurred", "motion"), ("grey", "contrast")])
def test_of_two_visits_neither_is_tracked_if_one_fails(kind, flag):
    tracked = track({"a": box(*scans(SLICE, [0])[0][0]), "b": box(*spoilt(kind))})
    assert tracked.volumes == {} and [own[0] for own in tracked.flags.values()] == [flag, flag]


@pytest.mark.slow
@pytest.mark.parametrize("label", [17, 18, 4])
def test_real_structures_follow_a_known_deformation(real_data, label):
    found, true = scans(warped.real_brain(real_data / "freesurfer/bert-a", label), [0, -4, 6])
    tracked = track({str(number): box(*scan) for number, scan in enumerate(found)})
    np.testing.assert_allclose(percent(tracked.volumes.values()), percent(true), atol=1.5)
