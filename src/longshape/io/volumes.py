"""Label volumes and images, with their voxel-to-RAS matrices."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.limits import MAX_VOXELS

NIBABEL_SUFFIXES = (".mgz", ".mgh", ".nii", ".nii.gz", ".img", ".hdr")
ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
PICTURE_SUFFIXES = (".png", ".tif", ".tiff")
LPS = np.diag([-1.0, -1, 1, 1])  # RAS to ITK's frame, and back
BLOCK = 2**16  # voxels read at a time
MGH_FOOTER = 2**24  # room for the tags and colour table that follow the voxels


@dataclass(frozen=True, eq=False)
class Volume:
    """`data` (i, j, k) and the `affine` (4, 4) from voxel indices to scanner RAS in mm; (i, j) and (3, 3) in 2D."""

    data: NDArray[Any]
    affine: Array


def is_volume(path: str | PathLike[str]) -> bool:
    """Whether the name is that of an image, and not of a ready shape."""
    return Path(path).name.lower().endswith(NIBABEL_SUFFIXES + ITK_SUFFIXES + PICTURE_SUFFIXES)


def read_volume(path: str | PathLike[str]) -> Volume:
    """Read MGH, NIfTI, NRRD or MetaImage. Single slices are 2D, as are PNG and TIFF, whose pixels have size 1."""
    path = Path(path)
    name = path.name.lower()
    with _reading(path):
        if name.endswith(ITK_SUFFIXES + PICTURE_SUFFIXES):
            data, affine = _read_itk(path)
        elif name.endswith((".mgz", ".mgh")):
            data, affine = _read_mgh(path)
        else:
            image = _open(path)
            data, affine = np.asanyarray(image.dataobj), image.affine
    if data.dtype.kind not in "biuf":
        raise InputError(f"the voxels are {data.dtype}, not numbers", "Give a label volume", file=path)
    data = data.reshape((*data.shape, 1)[:3], order="A")
    if not np.isfinite(affine).all() or np.linalg.cond(affine[:3, :3]) > 1e6:
        raise InputError("the header's voxel sizes or axes are not usable", "Repair the header", file=path)
    if data.shape.count(1) == 1:
        axes = [axis for axis in range(3) if data.shape[axis] > 1]
        if affine[2, axes].any():  # not an axial slice: use its own axes
            return Volume(data.squeeze(), np.diag([*np.linalg.norm(affine[:3, axes], axis=0), 1]))
        return Volume(data.squeeze(), affine[np.ix_([0, 1, 3], [*axes, 3])])
    return Volume(data, np.array(affine, dtype=float))


def read_grid(path: str | PathLike[str]) -> Volume:
    """A volume for its size and affine alone: the voxels of a NIfTI file are not read."""
    path = Path(path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return read_volume(path)
    with _reading(path):
        image = _open(path)
    return Volume(np.broadcast_to(0, image.shape[:3]), image.affine)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    from isal import isal_zlib
    from nibabel.filebasedimages import ImageFileError
    from nibabel.freesurfer.mghformat import MGHError
    from nibabel.spatialimages import HeaderDataError
    from nibabel.wrapstruct import WrapStructError

    if not path.is_file():
        raise InputError("the volume does not exist", "Check the path", file=path)
    damaged: tuple[Any, ...] = (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError)
    damaged += (zlib.error, struct.error, isal_zlib.error, ImageFileError, MGHError, HeaderDataError, WrapStructError)
    try:
        yield
    except InputError:
        raise
    except damaged as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
        raise InputError(
            f"cannot read the volume ({cause})", "Copy it again, or redo the segmentation", file=path
        ) from error


def _check_size(path: Path, shape: Sequence[int]) -> None:
    size = " × ".join(map(str, shape))
    if len(shape) < 2 or min(shape) < 1 or math.prod(map(int, shape)) > MAX_VOXELS:
        problem = f"the header gives a size of {size}; a volume may have 1 to {MAX_VOXELS:,} voxels"
        raise InputError(problem, "Crop it, or check that the file is intact", file=path)
    if math.prod(shape[3:]) > 1:
        raise InputError(f"the file holds several volumes ({size})", "Give a single 3D volume", file=path)


def _open(path: Path) -> Any:
    import nibabel

    image: Any = nibabel.load(path)
    _check_size(path, image.shape)
    return image


def _read_mgh(path: Path) -> tuple[NDArray[Any], Array]:
    """Read the voxels in blocks, as bytes for as long as they fit.

    nibabel's loader inflates the file twice, once before its size can be checked, and takes longer than meshing does.
    """
    from isal import igzip  # several times as fast as gzip
    from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype

    with path.open("rb") as raw:
        stream: Any = igzip.IGzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        start = stream.read(DATA_OFFSET)
        if len(start) < DATA_OFFSET or struct.unpack_from(">i", start) != (1,):
            raise ValueError("not an MGH file")
        shape = struct.unpack_from(">4i", start, 4)
        _check_size(path, shape)
        header = MGHHeader(start[: header_dtype.itemsize])
        stored, count = header.get_data_dtype(), math.prod(shape)
        data: NDArray[Any] = np.zeros(count, dtype=np.uint8)
        for at in range(0, count, BLOCK):
            wanted = min(BLOCK, count - at)
            block = np.frombuffer(stream.read(wanted * stored.itemsize), stored)
            if len(block) < wanted:
                raise EOFError("the file is cut short")
            if block.view(np.uint8).max():
                if data.dtype == np.uint8 and (np.clip(block, 0, 255).round() != block).any():
                    data = data.astype(stored.newbyteorder("="))
                data[at : at + wanted] = block
        stream.read(MGH_FOOTER)  # gzip checks its sum at the end
    return data.reshape(shape[:3], order="F"), header.get_affine()


def _read_itk(path: Path) -> tuple[NDArray[Any], Array]:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    _check_size(path, reader.GetSize())
    picture = path.name.lower().endswith(PICTURE_SUFFIXES)
    if reader.GetNumberOfComponents() > (4 if picture else 1):
        raise InputError("the file holds several values a voxel", "Give a single label volume", file=path)
    image = reader.Execute()
    data, affine, count = sitk.GetArrayFromImage(image), np.eye(4), min(image.GetDimension(), 3)
    if (channels := image.GetNumberOfComponentsPerPixel()) > 1:
        data = data[..., : 1 if channels == 2 else 3].max(-1)  # colour, without opacity
    if picture:
        return data.T, np.diag([1.0, -1, 1, 1])  # rows run downward
    direction = np.reshape(image.GetDirection(), (image.GetDimension(), -1))
    affine[:count, :count] = (direction * image.GetSpacing())[:count, :count]
    affine[:count, 3] = image.GetOrigin()[:count]
    return data.T, LPS @ affine
