"""Change from images: its accuracy and cost on synthetic change in real brains, and its sense of time on real slices.

    python benchmarks/tracking.py known|cost|troubles|oasis [--subjects N] [--seed N]

Reads $LONGSHAPE_TEST_DATA. The generator is tests/warped.py. Changes are in per cent.
"""

import argparse
import itertools
import multiprocessing
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.io.volumes import Volume, read_volume
from longshape.tracking.batches import update
from longshape.tracking.boxes import Box, cut_image, cut_mask
from longshape.tracking.model import fit
from longshape.tracking.series import track

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import warped

BRAINS = "bert-a", "colin27", "mne-ecog", "mne-seeg"
STRUCTURES = {
    "hippocampus": (17, -5),
    "amygdala": (18, -5),
    "ventricle": (4, 10),
}  # label, and fastest yearly change


def box(image, labels, wanted=(warped.LABEL,)):
    mask = cut_mask(labels, wanted)
    return Box(cut_image(image, mask), mask, np.eye(len(image.affine)))


def brains(data, label):
    return [warped.real_brain(data / "freesurfer" / name, label) for name in BRAINS]


def change(volumes):
    volumes = list(volumes)
    return 100 * np.log(volumes[-1] / volumes[0]) if volumes else np.nan


def known(data, subjects, rng):
    """Two years' change over three visits, against the truth. Noise is the scatter about the line, over its slope."""
    for name, (label, fastest) in STRUCTURES.items():
        sources, rows = brains(data, label), []
        for number, rate in enumerate(rng.permutation(np.linspace(0, fastest, subjects))):
            warp = warped.Warp(rng, brain := sources[number % len(sources)])
            boxes = {str(years): box(*warped.scan(rng, brain, warp, rate * years, 4)) for years in range(3)}
            tracked = track(boxes)
            if not tracked.flags:
                volumes = map(warp.volume, (0, 2 * rate)), tracked.volumes.values()
                rows.append([*map(change, volumes), change(own.label_volume for own in boxes.values())])
        true, *found = np.transpose(rows)
        for measure, values in zip(("images", "labels"), found, strict=True):
            line = np.polyfit(true, values, 1)
            noise = np.std(values - np.polyval(line, true), ddof=2) / line[0]
            yield {
                "structure": name,
                "by": measure,
                "unflagged": len(rows),
                "slope": line[0],
                "at 0": line[1],
                "noise": noise,
            }


def troubles(data, subjects, rng):
    """What one spoilt scan of three does to an unchanged hippocampus if no flag stops it, and how often one does."""
    sources, rows = brains(data, 17), []
    kinds = {
        "none": {},
        "motion 0.5 mm": {"motion": 0.5},
        "motion 1.5 mm": {"motion": 1.5},
        "grey +10": {"contrast": 10},
    }
    for number in range(subjects):
        warp = warped.Warp(rng, brain := sources[number % len(sources)])
        good = {name: box(*warped.scan(rng, brain, warp, 0, 4)) for name in "ab"}
        for kind, options in kinds.items():
            boxes = good | {"c": box(*warped.scan(rng, brain, warp, 0, 4, **options))}
            tracked = track(boxes)
            ratios = (fit(list(boxes.values())) if tracked.flags else tracked.fit).ratios
            rows.append({"trouble": kind, "flagged": bool(tracked.flags), "error": change(ratios)})
    for kind, own in pd.DataFrame(rows).groupby("trouble", sort=False):
        yield {"trouble": kind, "flagged": own["flagged"].mean(), "mean": own["error"].mean(), "sd": own["error"].std()}


def timed(job, folder):
    began = time.process_time()
    update(job, {"structure": folder})
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return (time.process_time() - began) / len(job["visits"]), int(peak) / 1024


def cost(data, _, rng):
    """A subject's whole job in a new process, from files of 256³ voxels to meshes. An audit adds fits."""
    for name, (label, fastest) in STRUCTURES.items():
        warp = warped.Warp(rng, brain := warped.real_brain(data / "freesurfer" / BRAINS[0], label))
        with tempfile.TemporaryDirectory() as scratch:
            visits = []
            for years in range(4):
                scan, folder = warped.scan(rng, brain, warp, fastest * years / 2, 4), Path(scratch, str(years))
                pad = [(0, 256 - size) for size in brain.mask.shape]
                whole = (
                    Volume(np.pad(one.data, pad, how), one.affine)
                    for one, how in zip(scan, ("reflect", "constant"), strict=True)
                )
                warped.write_scan(folder, *whole)
                visits.append(
                    {"subject": "s", "visit": folder.name, "transform": "", "shared_space": False, "tesla": 0}
                )
                visits[-1] |= {"path": str(folder / "mri/aseg.mgz"), "image": str(folder / "mri/norm.mgz")}
            for count, audit in (2, ""), (4, ""), (2, "reversed order"), (3, "transitivity"):
                placements = {visit["visit"]: np.eye(4).tolist() for visit in visits[:count]}
                structure = {
                    "labels": [warped.LABEL],
                    "visits": list(placements),
                    "placements": placements,
                    "meshing": {},
                }
                job = {"visits": visits[:count], "audit": audit, "structures": {"structure": structure}}
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    seconds, peak = pool.submit(timed, job, Path(scratch, "out")).result()
                yield {"structure": name, "visits": count, "audit": audit, "CPU s a visit": seconds, "peak MiB": peak}


def oasis(data, *_):
    """How often the ventricles are larger in the later of two consecutive slices, each pair being tracked alone."""
    data, rows = data / "oasis2", []
    table = pd.read_csv(data / "oasis_longitudinal.csv").sort_values(["Subject ID", "MR Delay"])
    for _, own in table.groupby("Subject ID"):
        boxes = []
        for scan in own["MRI ID"]:
            files = data / "axl" / f"{scan}_axl.nii.gz", data / "ventricle_masks_axl" / f"{scan}_axl_segmented.png"
            if all(file.exists() for file in files):
                image, mask = map(read_volume, files)
                if mask.data.any():
                    boxes.append(box(image, Volume(mask.data.T > 0, image.affine), ()))
        for first, later in itertools.pairwise(boxes):
            tracked = track({"first": first, "later": later})
            ratios = (tracked.fit or fit([first, later])).ratios
            rows.append({"flag": tracked.flags.get("later", ["none"])[0], "images": change(ratios)})
            rows[-1]["masks"] = change([first.label_volume, later.label_volume])
    pairs = pd.DataFrame(rows)
    for flag, own in [("all pairs", pairs), *pairs.groupby("flag")]:
        row = {"flag": flag, "pairs": len(own)}
        for name in "images", "masks":
            row |= {
                f"{name} right": (own[name] > 0).mean(),
                f"{name} median": own[name].median(),
                f"{name} sd": own[name].std(),
            }
        yield row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["known", "cost", "troubles", "oasis"])
    parser.add_argument("--subjects", type=int, default=24)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    part = globals()[options.part]
    rows = part(Path(os.environ["LONGSHAPE_TEST_DATA"]), options.subjects, np.random.default_rng(options.seed))
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
