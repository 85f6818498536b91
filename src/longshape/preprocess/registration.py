"""Affine registration to a template, for visits that come without a transform: built in (SimpleITK), or FSL's FLIRT."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError, LongshapeError
from longshape.core.shapes import Array
from longshape.io.transforms import itk_to_ras, read_transform
from longshape.io.volumes import LPS, Volume, read_volume

WHOLE_BRAIN = 5e5  # mm³; a label volume with less than this labelled is not a whole brain
WHITE = (2, 41, 7, 46, 16, 28, 60, 77, 85, 251, 252, 253, 254, 255)
FLUID = (4, 43, 5, 44, 14, 15, 24, 31, 63, 72)


def register(labels: str, image: str, template: str, method: str = "builtin", threads: int = 1) -> Array:
    """The matrix (4, 4) with 12 degrees of freedom from a visit's scanner RAS to the template's.

    Parameters
    ----------
    labels, image : the visit's label volume and T1 image; either may be "".
    template : a T1 image of a brain without its skull.
    method : "builtin" or "flirt".
    """
    if method == "flirt":
        return flirt(read_volume(image) if image else brain_image(labels, ""), read_volume(template))
    try:
        return builtin(brain_image(labels, image), template_image(template), threads)
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[-1][-150:]
        raise InputError(f"the registration failed ({cause})", "Check the image", file=image or labels) from error


def template_image(template: str) -> Volume:
    """The template; in a FreeSurfer folder, cut to its labelled brain as the visits are."""
    labels = Path(template).with_name("aseg.mgz")
    return brain_image(str(labels) if labels.is_file() else "", template)


def brain_image(labels: str, image: str) -> Volume:
    """The visit's image, cut to its labelled brain; without an image, the labels painted with a T1's contrast."""
    segmentation = read_volume(labels) if labels else None
    if segmentation and np.count_nonzero(segmentation.data) * abs(np.linalg.det(segmentation.affine)) < WHOLE_BRAIN:
        segmentation = None
    if image:
        scan = read_volume(image)
        if segmentation is None or segmentation.data.shape != scan.data.shape:
            return scan
        same_grid = np.allclose(segmentation.affine, scan.affine, atol=0.01)
        return Volume(scan.data * (segmentation.data != 0), scan.affine) if same_grid else scan
    if segmentation is None:
        remedy = "Give the visit an `image` or a `transform`, or set `alignment.affine: none`"
        raise InputError("registration needs a T1 image or a whole-brain aseg", remedy, file=labels or None)
    brightness = np.full(2**16, 70, dtype=np.uint8)
    brightness[0], brightness[list(WHITE)], brightness[list(FLUID)] = 0, 110, 25
    return Volume(brightness[np.clip(segmentation.data, 0, 2**16 - 1).round().astype(np.uint16)], segmentation.affine)


def builtin(moving: Volume, fixed: Volume, threads: int = 1) -> Array:
    """Maximize the correlation of two brain images: from their moments, rigidly with a scale, then affinely."""
    import SimpleITK as sitk

    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    source, target = _to_itk(moving), _to_itk(fixed)
    moments = sitk.CenteredTransformInitializerFilter.MOMENTS
    similarity = sitk.Similarity3DTransform(
        sitk.CenteredTransformInitializer(target, source, sitk.Similarity3DTransform(), moments)
    )
    _optimize(similarity, source, target, [8.0])
    affine = sitk.AffineTransform(similarity.GetMatrix(), similarity.GetTranslation(), similarity.GetCenter())
    _optimize(affine, source, target, [8.0, 4.0])
    return np.linalg.inv(itk_to_ras(affine))


def _to_itk(volume: Volume) -> Any:
    """The non-zero part of a volume with a margin, averaged into voxels of about 2 mm."""
    import SimpleITK as sitk

    data = np.nan_to_num(volume.data)
    if data.ndim != 3 or not data.any():
        raise InputError("an image to register is empty or not 3D", "Check the visit's image and the template")
    used = [np.flatnonzero(data.any(tuple({0, 1, 2} - {axis}))) for axis in range(3)]
    data = data[tuple(slice(index[0], index[-1] + 1) for index in used)].astype(np.float32)
    affine = LPS @ volume.affine
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    margin = np.ceil(16 / spacing).astype(int)
    image = sitk.GetImageFromArray(np.pad(data, np.c_[margin, margin]).T)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((affine[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin((affine @ [*(np.array([index[0] for index in used]) - margin), 1])[:3].tolist())
    return sitk.BinShrink(image, np.maximum(1, np.round(2 / spacing)).astype(int).tolist())


def _optimize(transform: Any, source: Any, target: Any, resolutions: list[float]) -> None:
    import SimpleITK as sitk

    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsCorrelation()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        2.0, 0.005, 300, relaxationFactor=0.8, gradientMagnitudeTolerance=1e-9,
        estimateLearningRate=method.Once, maximumStepSizeInPhysicalUnits=3.0,
    )  # fmt: skip
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([max(1, round(size / max(target.GetSpacing()))) for size in resolutions])
    method.SetSmoothingSigmasPerLevel([size / 2 for size in resolutions])
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(target, source)


def flirt(moving: Volume, fixed: Volume) -> Array:
    """Run FSL's FLIRT with 12 degrees of freedom through nipype, on NIfTI copies in a scratch folder."""
    if shutil.which("flirt") is None:
        raise LongshapeError("FSL's `flirt` is not on the PATH. Load FSL, or set `alignment.affine: builtin`.")
    os.environ["NIPYPE_NO_ET"] = "1"  # no version check over the network
    os.environ.setdefault("FSLOUTPUTTYPE", "NIFTI_GZ")
    import nibabel
    from nipype.interfaces.fsl import FLIRT

    with tempfile.TemporaryDirectory() as folder:
        source, target, matrix, moved = (str(Path(folder, name)) for name in ("in.nii", "ref.nii", "in.mat", "out.nii"))
        for volume, path in ((moving, source), (fixed, target)):
            nibabel.Nifti1Image(volume.data.astype(np.float32), volume.affine).to_filename(path)
        command = FLIRT(
            in_file=source, reference=target, dof=12, out_matrix_file=matrix, out_file=moved, output_type="NIFTI"
        )
        try:
            command.run(cwd=folder)
        except (RuntimeError, OSError) as error:
            raise InputError(f"FLIRT failed ({' '.join(str(error).split())[-300:]})", "Check the image") from error
        return read_transform(matrix, source, target)
