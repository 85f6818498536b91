"""Synthetic study tables and folders; the scans are empty files, since only their names matter."""

import textwrap

from longshape.cohort import load_cohort

RECON_FILES = ("aseg.mgz", "norm.mgz", "transforms/talairach.xfm")


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def recons(root, *names, files=RECON_FILES):
    for name in names:
        for file in files:
            write(root / name / "mri" / file)
    return root


def study(folder, text, *names, **settings):
    """The cohort of one table and the FreeSurfer folders `names`; without folders, of the table alone."""
    if names:
        settings["freesurfer"] = recons(folder / "fs", *names)
    return load_cohort({"table": write(folder / "table.csv", text), **settings}, need_scans=False)


def ages(cohort):
    return {(row.subject, row.visit): round(row.age, 2) for row in cohort.visits.itertuples()}


def column(cohort, name):
    """A subjects column as a list, with None for missing."""
    return [None if value != value else value for value in cohort.subjects[name]]


def said(cohort, severity):
    """All problems of one severity, as one text."""
    rows = cohort.problems[cohort.problems["severity"] == severity]
    return "\n".join(f"{row.subject}/{row.visit} {row.message}" for row in rows.itertuples())
