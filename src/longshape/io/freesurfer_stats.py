"""FreeSurfer's measures, under the names that `asegstats2table` and `aparcstats2table` give them."""

import re
from pathlib import Path

from longshape.core.errors import InputError

FILES = ("aseg.stats", "lh.aparc.stats", "rh.aparc.stats")
_PARCEL_MEASURES = {"ThickAvg": "thickness", "SurfArea": "area", "GrayVol": "volume"}
_HEMISPHERE_MEASURES = {"MeanThickness": "thickness", "WhiteSurfArea": "area"}
_UNITS = {
    r"[lr]h_.+_thickness": "mm",
    r"[lr]h_.+_area": "mm²",
    r"[lr]h_.+_volume|(Left|Right|3rd|4th|5th|Brain)-[\w-]+(?<!_mean)|\w*[a-z]Vol(NotVent)?": "mm³",
}
_RENAMED = {
    re.compile(r"Thalamus[-._]Proper"): "Thalamus",
    re.compile("CorticalWhiteMatter"): "CerebralWhiteMatter",
    re.compile(r"(?<=[a-zA-Z])_and_(?=[A-Za-z])"): "&",
    re.compile(r"^IntraCranialVol$"): "EstimatedTotalIntraCranialVol",
}
_OFTEN_ZERO = re.compile("5th|hypointensities|vessel|Optic|choroid|Inf-Lat-Vent|undetermined|lesion", re.IGNORECASE)


def present_name(name: str) -> str:
    """The name that today's FreeSurfer gives a measure; any other name as it is."""
    for older, newer in _RENAMED.items():
        name = older.sub(newer, name)
    return name


def never_zero(name: str) -> bool:
    """Whether this is one of FreeSurfer's sizes that every brain has. Its tables write 0 where it was not measured."""
    ours = unit_of(name) and (
        not name.endswith("Vol") or re.match("[lr]h|Brain|Cortex|Cerebral|Total|Sub|Supra|Est", name)
    )
    return bool(ours) and not _OFTEN_ZERO.search(name)


def unit_of(name: str) -> str:
    """That of a column with one of FreeSurfer's own names; else ""."""
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, name)), "")


def read_stats(path: Path) -> dict[str, float]:
    """The volumes of an `aseg.stats`, or the thickness, area and volume of each parcel of a `?h.aparc.stats`."""
    side = path.name[:2] if path.name[:3] in ("lh.", "rh.") else ""
    found, headers = {}, []
    try:
        for line in path.read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith("# Measure "):
                name, *_, value, _ = (part.strip() for part in line.split(",")[1:])
                if not side:
                    found[name] = float(value)
                elif name in _HEMISPHERE_MEASURES:
                    found[f"{side}_{name}_{_HEMISPHERE_MEASURES[name]}"] = float(value)
            elif line.startswith("# ColHeaders"):
                headers = line.split()[2:]
            elif line.strip() and not line.startswith("#"):
                row = dict(zip(headers, line.split(), strict=True))
                names = {key: f"{side}_{row['StructName']}_{kind}" for key, kind in _PARCEL_MEASURES.items()}
                found |= {
                    name: float(row[key])
                    for key, name in (names if side else {"Volume_mm3": row["StructName"]}).items()
                }
        if not headers:
            raise ValueError("it has no table")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"cannot read these measures ({error})", "Run recon-all's statistics again", file=path
        ) from error
    return found
