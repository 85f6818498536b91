"""A longitudinal data set of shapes, in memory."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.stats.levels import level
from longshape.stats.series import Series


@dataclass(frozen=True, eq=False)
class Dataset(Series):
    """A shape for each visit, sorted by subject and age.

    `files` names each visit's source, for messages and tables; it is "" for a shape made in memory. `columns` are
    the further columns of the visits table, as text: the scanners are among them.
    """

    shapes: list[Shape]
    files: list[str]
    columns: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        visits: Iterable[tuple[str, float, Shape]],
        files: Sequence[str] | None = None,
        columns: Mapping[str, Sequence[object]] | None = None,
    ) -> Self:
        """From (subject, age, shape) in any order; `files` and each of the `columns` have an entry a visit."""
        rows = [(str(subject), float(age), shape) for subject, age, shape in visits]
        if not rows:
            raise InputError("there are no visits", "Give at least one row of subject, age and shape")
        files = files or [""] * len(rows)
        flat = all(shape.dimension == 2 for *_, shape in rows)
        for row, ((subject, age, shape), file) in enumerate(zip(rows, files, strict=True)):
            if not (np.isfinite(age) and np.isfinite(shape.points).all() and len(shape.points)):
                problem = "an age or a coordinate is missing or not finite"
                raise InputError(problem, "Correct the visit or remove its row", file=file or None, subject=subject)
            if shape.dimension == 2 and not flat:
                problem = "this shape is 2D (its z is all zero) while others are 3D"
                raise InputError(problem, "Give shapes of one kind", file=file or None, subject=subject)
            rows[row] = subject, age, Shape(np.asarray(shape.points, dtype=float), np.asarray(shape.cells))
        order = sorted(range(len(rows)), key=lambda i: (*rows[i][:2], rows[i][2].points[:4].tolist()))
        subjects, ages, shapes = zip(*(rows[i] for i in order), strict=True)
        starts = [i for i in range(len(rows)) if i == 0 or subjects[i] != subjects[i - 1]]
        names = [subjects[i] for i in starts]
        cells = {str(name): [level(cell) for cell in column] for name, column in (columns or {}).items()}
        if short := [name for name, column in cells.items() if len(column) != len(rows)]:
            raise InputError(f"the column `{short[0]}` does not have {len(rows)} entries", "Give one for each visit")
        cells = {name: [column[i] for i in order] for name, column in cells.items()}
        bounds = np.array([*starts, len(rows)])
        return cls(names, bounds, np.array(ages), list(shapes), [files[i] for i in order], cells)

    @classmethod
    def load(cls, visits: "str | PathLike[str] | pd.DataFrame | Dataset") -> "Dataset":
        """From a visits table, on disk or already read (`subject`, `age`, `path`)."""
        from longshape.io.shapes import read_shape
        from longshape.io.visits import checked_visits, read_visits

        if isinstance(visits, Dataset):
            return visits
        table = visits if isinstance(visits, pd.DataFrame) else read_visits(visits)
        table = checked_visits(table, ["path"])
        rows = []
        for subject, age, path in zip(table["subject"], table["age"], table["path"], strict=True):
            try:
                rows.append((subject, age, read_shape(path)))
            except InputError as error:
                raise InputError(error.problem, error.remedy, file=error.file or path, subject=subject) from error
        others = {name: table[name].tolist() for name in table if name not in ("subject", "age", "path")}
        return cls.of(rows, [str(path) for path in table["path"]], others)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a visit, with `subject`, `age` and the `columns`."""
        return pd.DataFrame(self.columns | {"subject": np.array(self.subjects)[self.owners], "age": self.ages})

    def select(self, visits: Iterable[int]) -> Self:
        """The data set of some visits."""
        visits = list(visits)
        rows = ((self.subjects[self.owners[i]], self.ages[i], self.shapes[i]) for i in visits)
        columns = {name: [column[i] for i in visits] for name, column in self.columns.items()}
        return self.of(rows, [self.files[i] for i in visits], columns)

    def checksum(self) -> str:
        """SHA-256 of the subjects, ages and shapes, wherever their files are."""
        digest = hashlib.sha256(repr((self.subjects, self.bounds.tolist(), self.ages.tolist())).encode())
        for shape in self.shapes:
            digest.update(shape.points.tobytes() + shape.cells.astype(np.int64).tobytes())
        return digest.hexdigest()

    def require_comparable(self, template: Shape, metric: str) -> None:
        """Raise unless every shape can be compared with the template in this metric."""
        for shape, file, owner in zip(self.shapes, self.files, self.owners, strict=True):
            if shape.dimension != template.dimension:
                problem = f"the shape is {shape.dimension}D and the model {template.dimension}D"
                remedy = "Use a model of the same kind of shapes"
            elif metric == "landmark" and len(shape.points) != len(template.points):
                problem = f"the shape has {len(shape.points)} points and others have {len(template.points)}"
                remedy = "The landmark metric needs corresponding points; otherwise use `current` or `varifold`"
            elif metric != "landmark" and len(shape.cells) == 0:
                problem, remedy = "the shape has no triangles or segments", "Use the metric `landmark` for bare points"
            elif metric != "landmark" and shape.cells.shape[1] > shape.dimension:
                problem, remedy = "the shape is a flat triangle mesh", "Give its outline, or use the metric `landmark`"
            elif metric != "landmark" and shape.cells.shape[1] != template.cells.shape[1]:
                problem, remedy = "surfaces and curves are mixed", "Give shapes of one kind"
            elif metric != "landmark" and not 0 <= shape.cells.min() <= shape.cells.max() < len(shape.points):
                problem, remedy = "a cell refers to a point that does not exist", "Export the shape again"
            else:
                continue
            raise InputError(problem, remedy, file=file or None, subject=self.subjects[owner])
