"""The config and targets with which the workflow runs as a BIDS App."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from longshape.cohort import load_cohort
from longshape.cohort.problems import some
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.preprocess.names import file_name

# Where FreeSurfer, FastSurfer, sMRIPrep and fMRIPrep leave their folders, likeliest first.
_DERIVATIVES = (
    "derivatives/[fF]ree[sS]urfer*",
    "derivatives/[fF]ast[sS]urfer*",
    "derivatives/*/sourcedata/freesurfer",
    "derivatives/*/freesurfer",
    "derivatives/sourcedata/freesurfer",
    "sourcedata/freesurfer",
)


def find_freesurfer(dataset: Path) -> Path:
    for pattern in _DERIVATIVES:
        if len(found := sorted(path for path in dataset.glob(pattern) if path.is_dir())) > 1:
            names = some([str(path.relative_to(dataset)) for path in found])
            raise InputError(
                f"there are several FreeSurfer folders: {names}", "Choose one with --freesurfer", file=dataset
            )
        if found:
            return found[0]
    remedy = "Put them in derivatives/freesurfer, or name them with --freesurfer"
    raise InputError("there are no FreeSurfer results here", remedy, file=dataset)


def bids_config(
    dataset: Path, out: Path, given: Mapping[str, Any], freesurfer: Path | None, source: str
) -> dict[str, Any]:
    """The user's settings `given` in the file `source`, on this dataset. Their `cohort.table` joins its tables."""
    if not (dataset / "participants.tsv").is_file():
        raise InputError("there is no participants.tsv here", "Give the top folder of a BIDS dataset", file=dataset)
    if "demo" in given:
        raise InputError("the config has `demo`, which is a cohort of its own", "Remove it", file=source)
    cohort = dict(given.get("cohort") or {})
    further = cohort.get("table", [])
    cohort["table"] = [str(dataset / "participants.tsv"), *([further] if isinstance(further, str) else further)]
    elsewhere = {"freesurfer", "recon_all", "patterns"} & set(cohort) or given.get("structures") == []
    if freesurfer or not elsewhere:
        cohort["freesurfer"] = str(freesurfer or find_freesurfer(dataset))
    place, scans = out.resolve(), Path(cohort.get("freesurfer", dataset / "participants.tsv")).resolve()
    inside = place.is_relative_to(dataset.resolve()) and (dataset / "derivatives").resolve() not in place.parents
    if inside or dataset.resolve().is_relative_to(place) or place.is_relative_to(scans):
        remedy = "Give a folder of its own, such as derivatives/longshape"
        raise InputError("the results would lie among the inputs", remedy, file=out)
    config = {**given, "cohort": cohort, "results": str(out)}
    load_config(config, source)
    return config


def participants(config: Mapping[str, Any], labels: Sequence[str]) -> list[str]:
    """The subjects with these labels, with or without `sub-`."""
    subjects = load_cohort(config["cohort"], need_scans=False).subjects["subject"]
    known = {name.removeprefix("sub-"): name for name in subjects}
    for label in labels:
        if label.removeprefix("sub-") not in known:
            remedy = f"Check the label; `longshape cohort` says why. There are {some(list(known))}"
            raise InputError(
                "this participant has no usable scan", remedy, file=config["cohort"]["table"][0], subject=label
            )
    return [known[label.removeprefix("sub-")] for label in labels]


def participant_targets(config: Mapping[str, Any], subjects: Sequence[str]) -> list[str]:
    """The aligned meshes of these subjects, or of all. The reference is the whole cohort's, whoever is asked for."""
    if not (structures := load_config(config)["structures"]):
        raise InputError("a study of tables alone has nothing to do for single participants", "Run the level `group`")
    if not subjects:
        return [str(Path(config["results"], name, "visits.tsv")) for name in structures]
    return [str(Path(config["results"], structures[0], "meshes", file_name(subject))) for subject in subjects]
