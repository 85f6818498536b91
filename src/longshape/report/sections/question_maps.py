"""Each question's maps, and the places that they find."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.analysis.surfaces.files import RECORD, read_record
from longshape.analysis.surfaces.names import EQUAL_SIZE, mapped
from longshape.report.blocks import Paragraph, Section
from longshape.report.sections._places import SMITH, add_maps
from longshape.report.style import words

ORDER = 4
_EQUAL_SIZE = (
    "The maps at equal size compare subjects who change as much overall. They show where a term shifts the change, "
    "which volume cannot; a loss at one place then reads as a gain elsewhere."
)


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    found = []
    for name, question in (config.get("questions") or {}).items():
        folders = [Path(results, "questions", name, own) for own in mapped(question.get("surfaces", []))]
        found += [_section(folder, 2 * len(folders)) for folder in folders if (folder / RECORD).exists()]
    return found


def _section(folder: Path, folders: int) -> Section:
    question, record = folder.parent.name, read_record(folder)
    title = f"Maps of {words(question)}, {words(folder.name)}"
    section = Section(
        title, [], [f"{title}: {note}" for note in record["notes"]], references=[SMITH] * record["robust"]
    )
    add_maps(section, folder, f"{question}_{folder.name}", folders)
    section.blocks.append(Paragraph(_EQUAL_SIZE))
    add_maps(section, folder.with_name(folder.name + EQUAL_SIZE), f"{question}_{folder.name}{EQUAL_SIZE}", folders)
    correction = f"TFCE (Smith and Nichols, 2009) with up to {record['resamples']:,} sign flips of subjects' scores"
    correction = correction if record["robust"] else "Holm's method"
    section.methods.append(
        f"The model of `{question}` was fitted to the {record['measure']} at each vertex of the {words(folder.name)}, "
        f"smoothed to a width of {record['smoothing']:g} at half maximum, without and with the mean displacement as a "
        f"covariate. Each map's family-wise error was held by {correction}."
    )
    return section
