"""Each structure's surface: its names, how well it fits the visits, and what its shape adds to volume."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.surfaces.files import read_record
from longshape.analysis.surfaces.standard import Surface
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Figure, Paragraph, Section, Table
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._places import surface_in
from longshape.report.sections._structures import has_cohort
from longshape.report.style import counted, listed, number, words

ORDER = 29
BILLOT = (
    "Billot B, Greve DN, Puonti O, et al. (2023). SynthSeg: segmentation of brain MRI scans of any contrast and "
    "resolution without retraining. Medical Image Analysis 86, 102789."
)
_TASKS = {"diagnosis": "diagnosis", "forecast": "forecasts", "trial": "a trial"}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    found = []
    for folder in [Path(results, name) for name in config["structures"] if has_cohort(config)]:
        if surface := surface_in(folder / "surface"):
            found.append(_surface(folder, surface))
            if config["maps"] and (folder / "shape_gains.tsv").exists():
                found.append(_gains(folder))
    return found


def _surface(folder: Path, surface: Surface) -> Section:
    name, fits, count = words(folder.name), read_result(folder / "surface" / "fits.tsv"), len(surface.parcels)
    section = Section(f"Surface: {name}", [], read_record(folder / "surface").get("notes", []), folded=True)
    if surface.own:
        kind = "this study's reference shape"
        text = f"The {name} is mapped on a surface of this study's own, because {surface.own}. Its maps can be pooled "
        text += "only with those of studies that have the same `alignment.reference`."
    else:
        kind = "a standard surface, the mean of 20 label maps (Billot et al., 2023)"
        text = f"The {name} is mapped on the standard surface, whose vertices are the same in every study. Its parcels "
        text += "follow geometric rules, and are no histological subfields."
        section.references.append(BILLOT)
    facts = {
        "vertices": f"{count:,}",
        f"{surface.unit} from a visit's mesh, median": number(fits["distance"].median(), 2),
    }
    labels = [surface.parcels, surface.atlas] if surface.atlas else [surface.parcels]
    rows = [
        [Panel(surface.shape, view, title=view.name, parcels=own, named=True) for view in views(surface.shape)]
        for own in labels
    ]
    figure = Figure(
        f"{folder.name}_parcels", gallery(rows), "The parcels" + ", and the atlas" * bool(surface.atlas) + "."
    )
    section.blocks += [Paragraph(text), Facts(facts), figure]
    poor = fits[fits["poor"]].drop(columns="poor").sort_values("distance", ascending=False)
    section.results["Visits that the surface fits poorly"] = f"{len(poor):,} of {len(fits):,}"
    if len(poor):
        section.blocks.append(Table(poor, "Poor fits. The error of volume is in %, and `folded` a share of the area."))
        section.warnings.append(
            f"The surface of the {name} fits {counted(len(poor), 'visit')} poorly. The maps use them; "
            "`quality.exclude` takes visits out."
        )
    section.methods.append(
        f"The {name} was measured at the {count:,} vertices of {kind}, which was carried onto each subject by geodesic "
        "shooting; each visit was measured along its normals."
    )
    return section


def _gains(folder: Path) -> Section:
    name, table = words(folder.name), read_result(folder / "shape_gains.tsv")
    done, section = table.dropna(subset="gain"), Section(f"What shape adds: {name}", [])
    if len(done):
        helps = [_TASKS[task] for task in done["task"][done["shape_helps"].astype(bool)].unique()]
        others = [_TASKS[task] for task in done["task"].unique() if _TASKS[task] not in helps]
        parts = [f"adds to its volume for {listed(helps)}"] * bool(helps)
        parts += [f"adds nothing clear{' to its volume' * (not helps)} for {listed(others, 'or')}"] * bool(others)
        section.findings.append(f"On held-out subjects, the shape of the {name} {', and '.join(parts)}.")
        section.results["Shape adds to volume for"] = listed(helps) or "nothing clearly"
        caption = (
            "Each task from volume, and from volume with shape, by one method on the same held-out folds. Both are "
            "given age and sex for diagnosis and forecasts. The 95 % intervals take the learnt weights as fixed."
        )
        scores = {key: [number(value) for value in done[key]] for key in ("volume", "shape", "gain", "low", "high")}
        section.blocks.append(
            Table(pd.DataFrame(done.assign(**scores)).rename(columns={"shape": "with_shape"}), caption)
        )
    section.blocks += [
        Paragraph(f"Not compared ({row.task}): {row.note}.") for row in table.drop(done.index).itertuples()
    ]
    return section
