"""Tables of fixed cluster labels."""

from os import PathLike

from longshape.core.errors import InputError
from longshape.io.cells import is_missing
from longshape.io.sheet import read_sheet
from longshape.io.tables import log_remarks
from longshape.io.visits import REQUIRED


def read_labels(path: str | PathLike[str]) -> dict[str, int]:
    """Each subject's cluster, counted from 1; a subject whose cell is empty stays free."""
    sheet = read_sheet(path, [*REQUIRED["subject"], "cluster"])
    log_remarks(sheet)
    subjects, clusters = sheet.find(REQUIRED["subject"]), sheet.find(["cluster"])
    if not (subjects and clusters):
        raise InputError("the table needs the columns `subject` and `cluster`", "Rename its columns", file=path)
    labels: dict[str, int] = {}
    for subject, cell in zip(sheet.identifiers(subjects), sheet.columns[clusters], strict=True):
        number = cell.removesuffix(".0").removesuffix(",0")
        if not is_missing(cell) and (not number.isdecimal() or labels.setdefault(subject, int(number)) != int(number)):
            remedy = "Give each subject one whole number, or leave the cell empty"
            raise InputError(f"the cluster {cell!r} is not usable", remedy, file=path, subject=subject)
    return labels
