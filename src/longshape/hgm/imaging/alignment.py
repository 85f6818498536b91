"""Rigid and affine alignment of normalized 2D or 3D images."""

import numpy as np
import SimpleITK as sitk

from longshape.core.shapes import Array
from longshape.io.images import Image
from longshape.io.volumes import Volume
from longshape.preprocess.registration import builtin

LEVELS = (8.0, 4.0, 2.0)  # mm
SAMPLES = 20_000


def register(moving: Image, fixed: Image, kind: str) -> Array:
    """The (4, 4) matrix that takes RAS points of `moving` to those of `fixed`; 2D images move within their plane."""
    if kind == "none":
        return np.eye(4)
    dimension = fixed.values.ndim
    if dimension == 3 and kind == "affine":
        brain, template = (Volume(image.values * (image.values > 0.1), image.affine) for image in (moving, fixed))
        return builtin(brain, template)
    # Slices, and the small rigid moves between visits, which need a finer search than the meshes' registration.
    basis = np.linalg.qr(fixed.directions)[0]
    target, source = (_itk_image(image, basis) for image in (fixed, moving))
    start = sitk.AffineTransform(dimension) if kind == "affine" else getattr(sitk, f"Euler{dimension}DTransform")()
    transform = sitk.CenteredTransformInitializer(
        target, source, start, sitk.CenteredTransformInitializerFilter.MOMENTS
    )
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)
    method.SetMetricAsMeanSquares()
    factors = [max(1, round(size / min(fixed.spacing))) for size in LEVELS]
    method.SetShrinkFactorsPerLevel(factors)
    method.SetSmoothingSigmasPerLevel([size / 2 for size in LEVELS])
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentagePerLevel([min(1, SAMPLES * f**dimension / fixed.values.size) for f in factors], 1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(1.0, 0.002, 100, gradientMagnitudeTolerance=1e-10)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetInitialTransform(transform)
    method.Execute(target, source)
    origin, *ends = np.array([transform.TransformPoint(p) for p in np.eye(dimension + 1, dimension, -1).tolist()])
    matrix = np.eye(4)
    matrix[:3, :3] += basis @ ((ends - origin).T - np.eye(dimension)) @ basis.T
    matrix[:3, 3] = basis @ origin
    return np.linalg.inv(matrix)


def _itk_image(image: Image, basis: Array) -> sitk.Image:
    result = sitk.GetImageFromArray(np.ascontiguousarray(np.maximum(image.values, 0).T))
    result.SetSpacing(image.spacing)
    result.SetDirection((basis.T @ image.directions).ravel().tolist())
    result.SetOrigin((basis.T @ image.affine[:3, 3]).tolist())
    return result
