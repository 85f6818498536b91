"""Tables of fixed cluster labels."""

from os import PathLike

from longshape.errors import InputError
from longshape.io.tables import read_table


def read_labels(path: str | PathLike[str]) -> dict[str, int]:
    """Each subject's cluster, counted from 1; a subject whose cell is empty stays free."""
    table = read_table(path).rename(columns=lambda name: name.strip().lower())
    if not {"subject", "cluster"} <= set(table.columns):
        raise InputError("the table needs the columns `subject` and `cluster`", "Rename its columns", file=path)
    labels: dict[str, int] = {}
    for subject, cell in zip(table["subject"], table["cluster"], strict=True):
        number = cell.strip().removesuffix(".0").removesuffix(",0")
        if number and (not number.isdecimal() or labels.setdefault(subject, int(number)) != int(number)):
            remedy = "Give each subject one whole number, or leave the cell empty"
            raise InputError(f"the cluster {cell!r} is not usable", remedy, file=path, subject=subject)
    return labels
