"""Label volumes and images, with their voxel-to-RAS matrices."""

import math
import re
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
# Volumes that are not read, and a program that converts each.
FOREIGN_SUFFIXES = {
    (".mif", ".mif.gz", ".mih"): "mrconvert",
    (".mnc", ".mnc.gz"): "mnc2nii",
    (".head", ".brik", ".brik.gz"): "3dAFNItoNIFTI",
    (".dcm", ".ima", ".par", ".rec", ".vti", ".gipl", ".gipl.gz", ".vff", ".am", ".lsm"): "3D Slicer",
    (".nii.bz2", ".nii.zst", ".img.gz", ".hdr.gz", ".mgh.gz", ".npy", ".npz"): "nibabel",
}
CONVERT = "Convert the label volume to NIfTI (.nii.gz), .mgz or .nrrd"
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1e3, "meter": 1e3, "nm": 1e-6}
MILLIMETRES |= dict.fromkeys(("um", "µm", "μm", "micron", "microns"), 1e-3)
LARGEST_VOXEL = 100.0  # mm
LPS = np.diag([-1.0, -1, 1, 1])  # RAS to ITK's frame, and back
BLOCK = 2**16  # voxels read at a time
NRRD_HEADER = 2**20
MGH_FOOTER = 2**24  # room for the tags and colour table that follow the voxels


@dataclass(frozen=True, eq=False)
class Volume:
    """`data` (i, j, k) and the `affine` (4, 4) from voxel indices to scanner RAS in mm; (i, j) and (3, 3) in 2D.

    `unit` is the file's own unit of length, in mm. `step` is the slope of integers that were stored with one, else 0.
    """

    data: NDArray[Any]
    affine: Array
    unit: float = 1.0
    step: float = 0.0


def is_volume(path: str | PathLike[str]) -> bool:
    """Whether the name is that of an image, and not of a ready shape."""
    return Path(path).name.lower().endswith(sum(FOREIGN_SUFFIXES, NIBABEL_SUFFIXES + ITK_SUFFIXES + PICTURE_SUFFIXES))


def read_volume(path: str | PathLike[str]) -> Volume:
    """Read MGH, NIfTI, NRRD or MetaImage. Single slices are 2D, as are PNG and TIFF, whose pixels have size 1."""
    path = Path(path)
    name = path.name.lower()
    for suffixes, program in FOREIGN_SUFFIXES.items():
        if name.endswith(suffixes):
            raise InputError("this format of volumes is not read", f"{CONVERT}, with {program} for instance", file=path)
    unit, step = 1.0, 0.0
    with _reading(path):
        if name.endswith(ITK_SUFFIXES + PICTURE_SUFFIXES):
            data, affine = _read_itk(path)
        elif name.endswith((".mgz", ".mgh")):
            data, affine = _read_mgh(path)
        else:
            image = _open(path)
            unit = _nifti_unit(image)
            data, affine = np.asanyarray(image.dataobj), nifti_affine(path, image)
            if data.dtype.kind == "f" and image.get_data_dtype().kind in "iu":
                step = abs(float(image.dataobj.slope))
    if data.dtype.kind not in "biuf":
        raise InputError(f"the voxels are {data.dtype}, not numbers", "Give a label volume", file=path)
    data = data.reshape((*data.shape, 1)[:3], order="A")
    if not np.isfinite(affine).all() or np.linalg.cond(affine[:3, :3]) > 1e6:
        raise InputError("the header's voxel sizes or axes are not usable", "Repair the header", file=path)
    if data.shape.count(1) == 1:
        axes = [axis for axis in range(3) if data.shape[axis] > 1]
        if affine[2, axes].any():  # not an axial slice: use its own axes
            return Volume(data.squeeze(), np.diag([*np.linalg.norm(affine[:3, axes], axis=0), 1]), unit, step)
        return Volume(data.squeeze(), affine[np.ix_([0, 1, 3], [*axes, 3])], unit, step)
    return Volume(data, np.array(affine, dtype=float), unit, step)


def read_layers(path: Path) -> Volume:
    """A NRRD file with several values a voxel, as data (i, j, k, layer)."""
    with _reading(path):
        data, affine = _read_itk(path, layered=True)
    return Volume(data if data.ndim == 4 else data[..., None], affine)


def nrrd_header(path: Path) -> str:
    """The header of a NRRD file; "" for any other."""
    if not (path.name.lower().endswith((".nrrd", ".nhdr")) and path.is_file()):
        return ""
    with _reading(path), path.open("rb") as stream:
        return re.split(rb"\r?\n\r?\n", stream.read(NRRD_HEADER), maxsplit=1)[0].decode(errors="replace")


def read_grid(path: str | PathLike[str]) -> Volume:
    """A volume for its size and affine alone: the voxels of a NIfTI file are not read."""
    path = Path(path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        return read_volume(path)
    with _reading(path):
        image = _open(path)
    return Volume(np.broadcast_to(0, image.shape[:3]), nifti_affine(path, image), _nifti_unit(image))


def nifti_affine(path: Path, image: Any) -> Array:
    """The affine (4, 4) of a nibabel image, in mm whatever the unit in its header."""
    return _in_millimetres(path, image.affine, _nifti_unit(image))


def _nifti_unit(image: Any) -> float:
    code = int(image.header["xyzt_units"]) % 8 if "xyzt_units" in image.header.keys() else 0  # noqa: SIM118 (no dict)
    return {1: MILLIMETRES["m"], 3: MILLIMETRES["um"]}.get(code, 1.0)


def _in_millimetres(path: Path, affine: Array, unit: float) -> Array:
    affine = np.diag([unit, unit, unit, 1]) @ affine
    size = np.linalg.norm(affine[:3, :3], axis=0).min()
    if unit > 1 and size > LARGEST_VOXEL:
        problem = f"the header's unit of length is {unit:g} mm, which gives voxels of {size:g} mm"
        raise InputError(problem, "Correct the unit in the header", file=path)
    return affine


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
        if len(start) < DATA_OFFSET or start[3] != 1:
            raise ValueError("not an MGH file")
        shape = struct.unpack_from(">4i", start, 4)
        _check_size(path, shape)
        header = MGHHeader(
            b"\0\0\0" + start[3 : header_dtype.itemsize]
        )  # FreeSurfer 8 puts an intent before the version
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


def _read_itk(path: Path, layered: bool = False) -> tuple[NDArray[Any], Array]:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    _check_size(path, reader.GetSize())
    picture = path.name.lower().endswith(PICTURE_SUFFIXES)
    if layered:
        _check_size(path, [reader.GetNumberOfComponents(), math.prod(reader.GetSize())])
    elif reader.GetNumberOfComponents() > (4 if picture else 1):
        raise InputError("the file holds several values a voxel, or layers", "Give a single label volume", file=path)
    image = reader.Execute()
    data, affine, count = sitk.GetArrayFromImage(image), np.eye(4), min(image.GetDimension(), 3)
    channels = image.GetNumberOfComponentsPerPixel()
    if channels > 1 and layered:
        data = np.moveaxis(data, -1, 0)
    elif channels > 1:
        data = data[..., : 1 if channels == 2 else 3].max(-1)  # colour, without opacity
    if picture:
        return data.T, np.diag([1.0, -1, 1, 1])  # rows run downward
    direction = np.reshape(image.GetDirection(), (image.GetDimension(), -1))
    affine[:count, :count] = (direction * image.GetSpacing())[:count, :count]
    affine[:count, 3] = image.GetOrigin()[:count]
    unit = re.search(r'(?m)^space units: *"([^"]*)"', nrrd_header(path))
    return data.T, _in_millimetres(path, LPS @ affine, MILLIMETRES.get(unit[1].lower(), 1.0) if unit else 1.0)
