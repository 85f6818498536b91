"""Make the standard surfaces that the package ships.

    python tools/standard_surfaces.py ANATOMIES

ANATOMIES has a folder a brain, with `mri/aseg.mgz` and `mri/transforms/talairach.xfm`. The shipped surfaces come from
the 20 training label maps of SynthSeg (Billot et al. 2023, Apache-2.0). Each is the mean of the left structures and
of the mirrored right ones, in MNI305; the package mirrors it for the right.

Making them anew changes the vertices, and maps on the old and new ones cannot be pooled.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from longshape.analysis.surfaces.carrying import Carrier
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.parcels import RULES
from longshape.analysis.surfaces.standard import FOLDER, MIRROR
from longshape.core.shapes import Shape
from longshape.io.gifti import write_surface
from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess import rigid, topology
from longshape.preprocess.decimation import mesh_set
from longshape.preprocess.meshing import mesh_labels, smoothed, with_volume
from longshape.preprocess.structures import PAIRED

EDGE = 1.6  # mm, unless that would give fewer or more vertices than these:
FEWEST, MOST = 500, 1600
ROUNDS = 2
REACH = 60  # mm around a structure's centre


def examples(folder: Path, names: list[str]) -> dict[str, list[tuple[Shape, Volume]]]:
    """For each structure, both sides of each brain as left ones in standard space: a mesh, and its cropped mask."""
    found = {name: [] for name in names}
    for brain in sorted(folder.iterdir()):
        labels, to_standard = (
            read_volume(brain / "mri/aseg.mgz"),
            read_transform(brain / "mri/transforms/talairach.xfm"),
        )
        boxes = ndimage.find_objects(labels.data.astype(np.int32))
        for name, own in found.items():
            for label, flip in zip(PAIRED[name], (np.eye(4), MIRROR), strict=True):
                box = boxes[label - 1]
                corner = rigid.motion(np.eye(3), np.ones(3), np.array([cut.start for cut in box]))
                mask = Volume(
                    np.pad(labels.data[box] == label, 1).astype(np.uint8), flip @ to_standard @ labels.affine @ corner
                )
                own.append((mesh_labels(mask, [1], 2000).shape, mask))
    return found


def first_guess(shapes: list[Shape], masks: list[Volume]) -> Shape:
    """The voxels that most often belong to the structure once centred, as many as make its median volume."""
    centres = np.array([rigid.centre_and_radius(shape)[0] for shape in shapes])
    share = np.zeros((2 * REACH,) * 3)
    for centre, mask in zip(centres, masks, strict=True):
        to_mask = np.linalg.solve(mask.affine, rigid.motion(np.eye(3), np.full(3, REACH), centre))
        share += ndimage.affine_transform(mask.data.astype(float), to_mask, output_shape=share.shape, order=1)
    share = ndimage.gaussian_filter(share, 1)
    level = np.sort(share.ravel())[-int(np.median([shape.volume for shape in shapes]))]
    points, cells = marching_cubes(share, level)[:2]
    shape = Shape(points - REACH + centres.mean(0), cells[:, ::-1].astype(np.int64))
    piece = topology.pieces(shape)
    return topology.subset(shape, piece == topology.piece_volumes(shape, piece).argmax())


def evened(shape: Shape) -> Shape:
    """The same surface in triangles of about one size."""
    from pymeshlab import PureValue

    by_vertex = vertex_areas(shape).sum() / (np.sqrt(3) / 2)
    edge = np.clip(EDGE, np.sqrt(by_vertex / MOST), np.sqrt(by_vertex / FEWEST))
    meshes = mesh_set(shape)
    meshes.meshing_isotropic_explicit_remeshing(targetlen=PureValue(edge), featuredeg=180, checksurfdist=False)
    mesh = meshes.current_mesh()
    mesh.compact()
    return smoothed(Shape(mesh.vertex_matrix(), mesh.face_matrix().astype(np.int64)), 5)


def mean_surface(shapes: list[Shape], masks: list[Volume]) -> Shape:
    """Carry the surface to every example and average, again and again. It keeps their mean pose and median volume."""
    surface, volume = evened(first_guess(shapes, masks)), np.median([shape.volume for shape in shapes])
    for _ in range(ROUNDS):
        carrier = Carrier(surface)
        carried = [carrier.onto(shape) for shape in shapes]
        posed = [topology.moved(one.points, rigid.fit(one, surface, True)) for one in carried]
        mean = surface.moved_to(np.mean(posed, axis=0))
        in_place = surface.moved_to(np.mean([one.points for one in carried], axis=0))
        surface = with_volume(evened(topology.transformed(mean, rigid.fit(mean, in_place, True))), volume)
    if not topology.is_closed(surface) or topology.euler(surface) != 2:
        raise SystemExit("the mean surface is no sphere")
    return surface


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("anatomies", type=Path)
    parser.add_argument("--structures", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--out", type=Path, default=FOLDER)
    options = parser.parse_args()
    for name, own in examples(options.anatomies, options.structures).items():
        surface = mean_surface(*map(list, zip(*own, strict=True)))
        write_surface(options.out / f"left_{name}.surf.gii", surface, f"left_{name}", in_mni=True)
        print(f"{name}: {len(surface.points)} vertices, {surface.volume:.0f} mm³", flush=True)
