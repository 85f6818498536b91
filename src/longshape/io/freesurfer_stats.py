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
