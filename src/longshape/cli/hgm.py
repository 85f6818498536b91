"""`longshape hgm`: hierarchical geodesic models of images, meshes or a measure."""

import argparse
import os
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.hgm.settings import PLANES, Preparation, Settings

OUTPUT_TABLES = (
    "individuals",
    "groups",
    "comparison",
    "validation",
    "lines",
    "rates",
    "problems",
    "structures",
    "subject_structures",
)


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "hgm",
        help="fit hierarchical geodesic models to images, meshes or volumes",
        description="Fit a geodesic to each subject and one to each group, and compare the groups. "
        "Run it again to resume. Under torchrun or srun, the processes share out the subjects.",
    )
    add = parser.add_argument
    add("visits", type=Path, metavar="VISITS", help="table of subject, age and path, and perhaps group")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--value", metavar="COLUMN", help="fit straight lines to this column, such as a volume, instead of the files")
    add("--group-by", metavar="COLUMN", help="the column of groups, or `none` (default: `group`, if there is one)")
    add("--groups", nargs="+", metavar="NAME", help="use only these groups")
    add(
        "--structures",
        nargs="+",
        metavar="NAME",
        help="check the map of images against these structures of the table's `segmentation` files: "
        "FreeSurfer's names, or NAME=17,53 (default: all that is labelled, as one)",
    )
    add("--permutations", type=int, default=9999, metavar="N", help="of the group test (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="of folds and permutations (default: %(default)s)")
    add("--threads", type=int, metavar="N", help="cores to use (default: all that are allowed)")
    add("--processes", type=int, metavar="N", help="processes that share out the subjects (default: one a core)")

    model = parser.add_argument_group("model")
    for name, kind, meaning in (
        ("noise_sd", float, "image noise in a subject's regression"),
        ("intercept_sd", float, "spread of subjects around the group"),
        (
            "slope_sd",
            float,
            "spread of their slopes; smaller follows individuals more (default: estimated)",
        ),
        ("reference_age", float, "age of the template (default: the mean age at first visits)"),
        ("time_span", float, "years in the slopes' unit of time (default: the range of ages)"),
        ("wavelength", float, "shortest wave of deformations in mm, or 0 for all (default: by the image's size)"),
        ("laplacian", float, "a in the operator (−a ∇² − b ∇∇· + c)^power"),
        ("divergence", float, "b in that operator"),
        ("identity", float, "c in that operator"),
        ("power", float, "its power; 2 is smoother"),
        ("iterations", int, "most iterations at each level"),
        ("tolerance", float, "relative gain of an iteration at which to stop"),
        ("steps", int, "time steps, doubled as accuracy needs"),
        ("batch", int, "subjects in memory at once (default: by the size of the images)"),
        ("device", str, "cpu or cuda"),
    ):
        default = getattr(Settings, name)
        shown = meaning if default is None else f"{meaning} (default: {default})"
        model.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=kind.__name__[0].upper(), help=shown)
    model.add_argument("--levels", type=int, nargs="+", metavar="N", help="shrink factors (default: 4 2 1)")

    add = parser.add_argument_group("validation").add_argument
    add("--validate", type=float, nargs="+", default=[], metavar="SD", help="choose --slope-sd among these")
    add("--folds", type=int, default=5, metavar="K", help="0 leaves one subject out at a time (default: %(default)s)")
    add("--validate-groups", nargs="+", metavar="NAME", help="validate only these groups' models")

    add = parser.add_argument_group("preprocessing (any of these turns it on)").add_argument
    add("--preprocess", action="store_true", help="normalize, align and resample the images first")
    add("--reference", metavar="IMAGE", help="defines the common space (default: the first scan)")
    add("--within", choices=("rigid", "affine", "none"), help="alignment of a subject's visits (default: rigid)")
    add("--between", choices=("affine", "rigid", "none"), help="alignment of subjects (default: affine)")
    add("--no-normalize", dest="normalize", action="store_false", default=None, help="keep the intensities")
    add("--spacing", type=float, metavar="MM", help="voxel size (default: the reference's; in 3D, 2 mm or more)")
    add("--crop", type=float, nargs=6, metavar=("X0", "X1", "Y0", "Y1", "Z0", "Z1"), help="box to keep, in RAS mm")
    add("--slice", dest="slice_plane", choices=PLANES, help="fit one slice of 3D images")
    add("--slice-position", type=float, metavar="MM", help="its RAS coordinate (default: the centre of the tissue)")

    add = parser.add_argument_group("meshes").add_argument
    add("--metric", choices=("landmark", "current", "varifold"), help="distance between shapes")
    add("--metric-width", type=float, metavar="W")
    add("--deformation-width", type=float, metavar="W")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from longshape.hgm.study import Study, read_scans, read_values
    from longshape.io.images import IMAGE_SUFFIXES

    settings = Settings.from_mapping(vars(options))
    for name in ("threads", "processes", "permutations"):
        if getattr(options, name) is not None and getattr(options, name) < 1:
            raise InputError(f"--{name} cannot be {getattr(options, name)}", "Give 1 or more")
    if options.seed < 0:
        raise InputError(f"--seed cannot be {options.seed}", "Give 0 or more")
    if options.out.exists() and not options.out.is_dir():
        raise InputError("this is a file", "Give a folder to --out", file=options.out)
    visits = read_values(options.visits, options.value) if options.value else read_scans(options.visits)
    if options.visits.resolve() in [(options.out / f"{name}.tsv").resolve() for name in OUTPUT_TABLES]:
        raise InputError("a result would replace this table", "Give another folder to --out", file=options.visits)
    study = Study.plan(visits, options.visits, options.group_by, options.groups)
    if not options.value and study.visits["path"].str.lower().str.endswith(IMAGE_SUFFIXES).any():
        _run_images(options, study, settings)
    elif os.environ.get("RANK", os.environ.get("SLURM_PROCID", "0")) != "0":
        return  # only images are shared out: the first process does the rest alone
    elif options.value:
        from longshape.hgm.summaries import summarize_values

        summarize_values(study, options.value, settings.reference_age, options.out, options.permutations, options.seed)
    else:
        _run_meshes(options, study, settings)


def _run_images(options: argparse.Namespace, study: Any, settings: Settings) -> None:
    from longshape.core.threads import available_cores
    from longshape.hgm.distributed import team
    from longshape.hgm.imaging.pipeline import Request, run_images
    from longshape.hgm.imaging.structures import check_structures
    from longshape.hgm.study import Layout
    from longshape.report.sections._hgm_figures import save_overviews

    given = {name: value for name in Preparation.__annotations__ if (value := getattr(options, name)) is not None}
    preparation = Preparation(**given) if options.preprocess or given else None
    candidates = sorted(set(options.validate))
    for value in candidates:
        Settings(slope_sd=value)  # refuses a bad one now
    folds = study.folds(options.folds, options.seed, options.validate_groups) if candidates else []
    layout = Layout(options.out)
    structures = _structures(options, study)
    request = Request(study, layout, settings, preparation, candidates, folds, options.permutations, options.seed)
    cores = options.threads or available_cores()
    processes = options.processes or (min(cores, len(study.subjects)) if settings.device == "cpu" else 1)
    team.run(run_images, [request], options.out, processes, cores)
    if team.launched()[0] == 0:
        check_structures(study, layout, structures, preparation, settings.noise_sd)
        save_overviews(options.out)


def _structures(options: argparse.Namespace, study: Any) -> dict[str, list[int]]:
    """Each structure's labels; none stands for every voxel that is not 0."""
    from longshape.preprocess.structures import aseg_labels

    if "segmentation" not in study.visits:
        if options.structures:
            raise InputError("no column `segmentation`", "Name each visit's label volume there", file=options.visits)
        return {}
    structures = {}
    for text in options.structures or []:
        name, given, numbers = text.partition("=")
        if given and not (name and all(number.strip().isdecimal() for number in numbers.split(","))):
            raise InputError(
                f"--structures cannot be `{text}`", "Write a name, or a name with labels: hippocampi=17,53"
            )
        structures[name] = [int(number) for number in numbers.split(",")] if given else list(aseg_labels(name))
    return structures or {"labelled": []}


def _run_meshes(options: argparse.Namespace, study: Any, settings: Settings) -> None:
    from longshape.hgm.surfaces.pipeline import run_meshes
    from longshape.models.settings import Settings as Geometry

    if (
        options.validate
        or options.structures
        or options.preprocess
        or any(getattr(options, n) is not None for n in Preparation.__annotations__)
    ):
        raise InputError(
            "validation, structures and preprocessing are for images", "Remove those options", file=options.visits
        )
    widths = {"metric_width": options.metric_width, "deformation_width": options.deformation_width}
    geometry = Geometry(metric=options.metric or "auto", threads=options.threads, **widths)
    run_meshes(study, options.out, settings, geometry, options.permutations, options.seed)
