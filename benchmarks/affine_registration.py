"""How far the built-in affine puts each hippocampus centroid from where talairach.xfm does.

    python benchmarks/affine_registration.py SUBJECTS_DIR

The folder holds fsaverage, the template, and real subjects. Each subject with 1 mm voxels is registered from its T1
image, from its labels alone, and from its image after a change of head pose.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess.meshing import find_voxels
from longshape.preprocess.registration import brain_image, builtin, template_image


def main(folder: Path) -> None:
    template = template_image(str(folder / "fsaverage/mri/brain.mgz"))
    turn = np.eye(4)
    turn[:3, :3], turn[:3, 3] = Rotation.from_rotvec([20, -10, 15], degrees=True).as_matrix(), [40, -60, 30]
    print("subject\tfrom\tleft_mm\tright_mm\tscale_ratio\tcpu_seconds")
    for aseg in sorted(folder.glob("*/mri/aseg.mgz")):
        labels, mri = read_volume(aseg), aseg.parent
        if not np.allclose(np.linalg.norm(labels.affine[:3, :3], axis=0), 1, atol=0.01):
            continue
        image = next(str(mri / name) for name in ("norm.mgz", "brain.mgz") if (mri / name).exists())
        talairach = read_transform(mri / "transforms/talairach.xfm")
        centroids = labels.affine @ np.transpose([[*find_voxels(labels, [label]).mean(0), 1] for label in (17, 53)])
        for route, source, pose in (("image", image, np.eye(4)), ("labels", "", np.eye(4)), ("turned", image, turn)):
            start = time.process_time()
            brain = brain_image(str(aseg), source)
            found = builtin(Volume(brain.data, pose @ brain.affine), template) @ pose
            left, right = np.linalg.norm((found - talairach) @ centroids, axis=0)
            scale, seconds = np.linalg.det(found) / np.linalg.det(talairach), time.process_time() - start
            print(f"{mri.parent.name}\t{route}\t{left:.1f}\t{right:.1f}\t{scale:.2f}\t{seconds:.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
