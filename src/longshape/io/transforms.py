"""Affine transforms on disk, each read as the (4, 4) matrix that moves points from scanner RAS to the target."""

import re
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.frames import ras_to_fsl
from longshape.io.limits import MAX_TRANSFORM_BYTES, numeric_text, read_bytes
from longshape.io.volumes import LPS, Volume, read_grid

REMEDY = "Give a linear talairach.xfm, LTA, ITK or FLIRT file"


def read_transform(
    path: str | PathLike[str], source: str | None = None, template: str | None = None, matrices: str = "flirt"
) -> Array:
    """Read an MNI .xfm, an LTA, an ITK transform or a bare matrix; the content tells which.

    Parameters
    ----------
    source, template : the images that a FLIRT matrix maps from and to. Other formats need neither.
    matrices : what a bare 4 × 4 matrix is, "flirt" or "ras".
    """
    path = Path(path)
    content = read_bytes(path, MAX_TRANSFORM_BYTES, "transform")
    text = numeric_text(content)
    if text.lstrip().startswith("#Insight Transform"):
        matrix = _itk(path, ("\n".join(line.strip() for line in text.strip().split("\n")) + "\n").encode(), ".tfm")
    elif content.startswith(b"\x89HDF"):
        matrix = _itk(path, content, ".h5")
    elif re.match(rb"\w+Transform\w+\0", content[20:]):  # MATLAB's format, as ANTs writes it
        matrix = _itk(path, content, ".mat")
    else:
        text = re.sub(r"[#%].*", "", text)
        if re.search(r"(?i)MNI\s+Transform\s+File", text):
            matrix = _xfm(path, text)
        elif re.search(r"(?i)nxforms", text):
            matrix = _lta(path, text)
        else:
            matrix = _matrix(path, text)
            if matrices == "flirt":
                if not (source and template):
                    remedy = "Set `alignment.template` to the image given to flirt -ref, or `alignment.matrices: ras`"
                    raise InputError("a FLIRT matrix means nothing without both of its images", remedy, file=path)
                matrix = flirt_to_ras(matrix, read_grid(source), read_grid(template))
    return _invertible(path, matrix)


def flirt_to_ras(matrix: Array, source: Volume, template: Volume) -> Array:
    """Turn a FLIRT matrix, which maps between scaled voxels, into one between scanner RAS frames."""
    return np.linalg.inv(ras_to_fsl(template)) @ matrix @ ras_to_fsl(source)


def xfm_text(matrix: Array, comment: str) -> str:
    """The content of an MNI transform file."""
    rows = "\n".join(" ".join(f"{value:.8f}" for value in row) for row in matrix[:3])
    return f"MNI Transform File\n% {comment}\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"


def _invertible(path: Path, matrix: Array) -> Array:
    if not np.isfinite(matrix).all() or np.abs(matrix).max() > 1e9 or not np.linalg.cond(matrix[:3, :3]) < 1e4:
        raise InputError("the transform cannot be inverted", "Redo the registration", file=path)
    return matrix


def _numbers(path: Path, text: str, counts: tuple[int, ...]) -> Array:
    try:
        numbers = np.array([float(word) for word in text.split()])
    except ValueError as error:
        raise InputError(f"cannot read the transform ({str(error)[:100]})", REMEDY, file=path) from None
    if len(numbers) not in counts:
        raise InputError(f"found {len(numbers)} numbers where {counts[-1]} belong", REMEDY, file=path)
    return numbers


def _matrix(path: Path, text: str) -> Array:
    rows = _numbers(path, text, (12, 16)).reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], [0, 0, 0, 1], atol=1e-4):
        raise InputError("the matrix's last row is not 0 0 0 1", REMEDY, file=path)
    return np.vstack([rows[:3], [0, 0, 0, 1]])


def _xfm(path: Path, text: str) -> Array:
    kinds = re.findall(r"(?i)Transform_Type\s*=\s*(\w+)", text)
    blocks = re.findall(r"(?i)Linear_Transform\s*=([^;]*);", text)
    if len(blocks) != 1 or any(kind.lower() != "linear" for kind in kinds):
        raise InputError("the file does not hold exactly one whole linear transform", REMEDY, file=path)
    matrix = _invertible(path, _matrix(path, blocks[0]))
    return np.linalg.inv(matrix) if re.search(r"(?i)Invert_Flag\s*=\s*True", text) else matrix


def _lta(path: Path, text: str) -> Array:
    kind = re.search(r"(?im)^\s*type\s*=\s*(\d+)", text)
    blocks = re.findall(r"(?m)^\s*1\s+4\s+4\s*\n((?:\s*\S+){16})", text)
    if kind is None or kind[1] not in ("0", "1") or len(blocks) != 1:
        remedy = "Convert it with lta_convert to a single voxel-to-voxel or RAS-to-RAS matrix"
        raise InputError("the LTA is not one matrix of type 0 or 1", remedy, file=path)
    matrix = _matrix(path, blocks[0])
    if kind[1] == "1":
        return matrix
    volumes = re.split(r"(?i)(?:src|dst)\s+volume\s+info", text)[1:]
    if len(volumes) != 2 or any(re.search(r"(?i)valid\s*=\s*0", volume) for volume in volumes):
        raise InputError("a voxel-to-voxel LTA must describe both volumes", "Write it as RAS-to-RAS", file=path)
    source, target = (_voxel_to_ras(path, volume) for volume in volumes)
    return target @ matrix @ np.linalg.inv(source)


def _voxel_to_ras(path: Path, block: str) -> Array:
    def field(name: str) -> Array:
        found = re.search(rf"(?im)^\s*{name}\s*=(.*)", block)
        return _numbers(path, found[1] if found else "", (3,))

    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([field(axis) for axis in ("xras", "yras", "zras")]) * field("voxelsize")
    affine[:3, 3] = field("cras") - affine[:3, :3] @ field("volume") / 2
    return _invertible(path, affine)


def _itk(path: Path, content: bytes, suffix: str) -> Array:
    import SimpleITK as sitk

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"transform{suffix}")
        copy.write_bytes(content)
        try:
            transform = sitk.ReadTransform(str(copy))
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1][-150:]
            raise InputError(f"cannot read the ITK transform ({cause})", REMEDY, file=path) from error
    if transform.GetDimension() != 3 or not transform.IsLinear():
        raise InputError("the ITK transform is not a 3D affine", REMEDY, file=path)
    return np.linalg.inv(_invertible(path, itk_to_ras(transform)))


def itk_to_ras(transform: Any) -> Array:
    """The matrix, in RAS, of a linear SimpleITK transform. Like the transform, it maps fixed to moving points."""
    origin, *ends = np.array([transform.TransformPoint(point) for point in np.eye(4, 3, -1).tolist()])
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([*(ends - origin), origin])
    return LPS @ matrix @ LPS
