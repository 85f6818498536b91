"""The files `LongitudinalAtlas__EstimatedParameters__*`, to and from a model and its subjects."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.deformetrica.study import Study
from longshape.geometry.backends import choose_steps
from longshape.geometry.features import nominal_dimension
from longshape.io.limits import MAX_SHAPE_BYTES, numeric_text, read_bytes
from longshape.io.shapes import read_shape, write_shape
from longshape.models.longitudinal import Cluster, Frame, Model, Noise

PREFIX = "LongitudinalAtlas__EstimatedParameters__"
_PREFIXES = (PREFIX, "LongitudinalRegistration__EstimatedParameters__")
_OTHER_RUN = "Check that the files and the XML belong to one run"


class Parameters:
    """The parameter files in one of Deformetrica's output folders."""

    def __init__(self, folder: Path) -> None:
        found = [prefix for prefix in _PREFIXES if (folder / f"{prefix}ControlPoints.txt").is_file()]
        if not found:
            raise InputError(f"there is no {PREFIX}ControlPoints.txt here", "Give the run's output folder", file=folder)
        self.folder, self._prefix = folder, found[0]

    def _numbers(self, name: str, rows: int | None, columns: int | None, header: bool = False) -> Array:
        """A table of the given size; None takes any. With `header`, a first line that states the size is passed."""
        path = self.folder / f"{self._prefix}{name}.txt"
        text = numeric_text(read_bytes(path, MAX_SHAPE_BYTES, "parameter file"))
        lines = [line.split() for line in text.splitlines() if line.strip()]
        if header and lines[:1] == [["1", str(rows), str(columns)]] and len(lines) - 1 == rows:
            lines = lines[1:]
        try:
            table = np.array(lines, dtype=float, ndmin=2)
        except ValueError as error:
            raise InputError("this is not a table of numbers", "Restore it from a copy", file=path) from error
        if table.size == 0 or not np.isfinite(table).all():
            raise InputError("a value is missing or not finite", "Use a run that did not diverge", file=path)
        expected = rows or table.shape[0], columns or table.shape[1]
        if table.shape != expected:
            problem = "it has {} rows of {} numbers, where {} rows of {} are expected".format(*table.shape, *expected)
            raise InputError(problem, _OTHER_RUN, file=path)
        return table

    def _spread(self, name: str, count: int = 1, index: int = 0) -> float:
        if (value := float(self._numbers(name, count, 1)[index, 0])) <= 0:
            remedy = "Write a small positive number there: six decimals may have lost it"
            raise InputError("this standard deviation is 0", remedy, file=self.folder / f"{self._prefix}{name}.txt")
        return value

    def _template_file(self, name: str, reference_age: float) -> Path:
        pattern = re.compile(re.escape(f"{self._prefix}Template_{name}") + r"__tp_\d+__age_(-?[\d.]+)\.vtk")
        ages = {path: float(found[1]) for path in self.folder.iterdir() if (found := pattern.fullmatch(path.name))}
        fitting = [path for path, age in ages.items() if abs(age - reference_age) < 0.00501]
        if len(fitting) != 1:
            problem = f"there are {len(fitting)} templates of `{name}` at the reference age {reference_age:.2f}"
            raise InputError(problem, _OTHER_RUN, file=self.folder)
        return fitting[0]

    def model(self, study: Study) -> Model:
        reference_age = float(self._numbers("ReferenceTime", 1, 1)[0, 0])
        template = read_shape(file := self._template_file(study.name, reference_age))
        controls = self._numbers("ControlPoints", None, None)
        if (template.dimension, controls.shape[1]) == (2, 3):  # a flat template in a 3D study
            template = template.moved_to(np.pad(template.points, [(0, 0), (0, 1)]))
        if template.dimension != controls.shape[1] or (study.metric != "landmark" and len(template.cells) == 0):
            raise InputError("the template does not suit the control points or the metric", _OTHER_RUN, file=file)
        momenta = self._numbers("Momenta", len(controls), template.dimension, header=True)
        columns = self._numbers("ModulationMatrix", controls.size, None).T.reshape(-1, *controls.shape)

        spreads = [self._spread("AccelerationStd"), self._spread("TimeShiftStd"), *[1.0] * len(columns)]
        cluster = Cluster(
            0, (0,), np.empty(0), np.r_[1.0, reference_age, np.zeros(len(columns))], np.diag(spreads) ** 2
        )
        metric_width = study.metric_width or study.deformation_width / 2
        size = nominal_dimension(template, study.metric, metric_width)
        noise_sd = self._spread("NoiseStd", len(study.tags.objects), study.tags.objects.index(study.name))
        frame, noise = Frame(template.points, controls, momenta[None], columns), Noise(noise_sd**2, size, 0.0, size)
        model = Model((frame,), (cluster,), template.cells, noise, study.deformation_width, study.metric, metric_width)
        course, sources = model.course(0, np.zeros(1)), 3 * np.eye(len(columns))
        batch = course.batch(course.weights(np.zeros(len(sources)))[0], sources)
        return replace(model, steps=choose_steps(batch, study.deformation_width))

    def individuals(self, subjects: int, sources: int) -> Array:
        """Pace, onset age and sources (s, 2 + q), in the order of data_set.xml."""
        sizes = {"Accelerations": 1, "OnsetAges": 1, "Sources": sources}
        return np.hstack([self._numbers(name, subjects, size) for name, size in sizes.items()])


def total_noise_sd(model: Model) -> float:
    """The noise that explains a visit's whole residual, for Deformetrica's count of dimensions."""
    noise, size = model.noise, nominal_dimension(model.template, model.metric, model.metric_width)
    squares = noise.visit_variance * noise.visit_dimension + noise.subject_variance * noise.subject_dimension
    return float(np.sqrt(squares / size))


def write_parameters(folder: Path, name: str, model: Model, individuals: Array | None) -> dict[str, Path]:
    """Write the files at full precision, and return each by its last word, such as `Momenta` or `Template`."""
    frame = model.frames[0]
    columns = frame.projection(model.deformation_width).columns
    tables = {
        "ControlPoints": frame.controls,
        "Momenta": frame.momenta[0],
        "ModulationMatrix": columns.reshape(model.sources, -1).T,
        "ReferenceTime": [model.reference_age],
        "TimeShiftStd": [model.onset_sd],
        "AccelerationStd": [model.acceleration_sd],
        "NoiseStd": [total_noise_sd(model)],
    }
    if individuals is not None:
        tables |= {"Accelerations": individuals[:, 0], "OnsetAges": individuals[:, 1], "Sources": individuals[:, 2:]}
    files = {key: folder / f"{PREFIX}{key}.txt" for key in tables}
    files["Template"] = folder / f"{PREFIX}Template_{name}__tp_0__age_{model.reference_age:.2f}.vtk"
    write_shape(files["Template"], model.template)
    for key, table in tables.items():
        header = "1 {} {}\n".format(*frame.controls.shape) if key == "Momenta" else ""
        np.savetxt(files[key], np.asarray(table), fmt="%.17e", header=header, comments="")
    return files
