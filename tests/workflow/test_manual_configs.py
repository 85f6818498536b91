"""Every config that the manual shows can be planned."""

import re

import pandas as pd
import pytest
import yaml
from planning import SUBJECTS, cohort_table, planned, write_cohort, write_saved
from project import ROOT
from studies import write

from longshape.core.config import schema

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROFILE_KEYS = {"executor", "default-resources", "set-resources", "set-threads", "group-components"}
APARC = "# ColHeaders StructName SurfArea GrayVol ThickAvg\nentorhinal 400 1900 3.25\n"
CONFIGS = {path.name: path.read_text(encoding="utf-8") for path in sorted((ROOT / "config").glob("*.yaml"))}
for page in PAGES:
    for number, text in enumerate(re.findall(r"(?s)```ya?ml\n(.*?)```", page.read_text(encoding="utf-8")), 1):
        if not PROFILE_KEYS & set(yaml.safe_load(text)):
            CONFIGS[f"{page.relative_to(ROOT)}-{number}"] = text


def write_plain_table(folder, cohort):
    """A table that names each visit's file, under the headings that `cohort.columns` expects."""
    adni = cohort_table()
    table = adni[["PTID", "VISCODE"]].set_axis(["subject", "visit"], axis=1)
    table["subject"] = [f"s{SUBJECTS.index(name)}" for name in table["subject"]]
    table["sex"] = (
        adni["PTGENDER"].map({"Male": 1, "Female": 2}) if "sex" in cohort.get("codes", ()) else adni["PTGENDER"]
    )
    if "date" in cohort.get("columns", {}):
        table["birth_date"] = "1940-01-01"
        table["date"] = [f"{2010 + years:.0f}-03-15" for years in adni["Years_bl"]]
    else:
        table["age"] = adni["AGE"] + adni["Years_bl"]
    table = table.assign(**dict.fromkeys(cohort.get("values", ()), adni["MMSE"]))
    table["t1" if "recon_all" in cohort else "path"] = [write(folder / f"{row}.mgz") for row in table.index]
    table, path = table.rename(columns=cohort.get("columns", {})), folder / cohort["table"]
    table.to_excel(path, index=False) if path.suffix == ".xlsx" else table.to_csv(path, index=False)


def write_tables_alone(folder, visits, *measured):
    adni = cohort_table()
    adni.to_csv(folder / visits, index=False)
    for name in measured:
        columns = {"Measure:volume": adni["PTID"] + "_" + adni["VISCODE"], "Left-Hippocampus": 100 * adni["MMSE"]}
        pd.DataFrame(columns).to_csv(folder / name, sep="\t", index=False)


def furnish(folder, config):
    """Write the files that a config names. One that shows only an analysis gets a cohort."""
    if "demo" not in config:
        cohort = config.setdefault("cohort", {"table": "ADNIMERGE.csv", "freesurfer": "freesurfer"})
        if "freesurfer" in cohort:
            for table in [cohort["table"]] if isinstance(cohort["table"], str) else cohort["table"]:
                write_cohort(folder / table, folder / cohort["freesurfer"])
            for scan in (folder / cohort["freesurfer"]).iterdir() if "questions" in config else []:
                write(scan / "stats/lh.aparc.stats", APARC)
        elif config.get("structures") == []:
            write_tables_alone(folder, *cohort["table"])
        else:
            write_plain_table(folder, cohort)
    for key in {"image", "names"} & set(config.get("atlas", ())):
        write(folder / config["atlas"][key])
    for structure in config.get("structures", ["left_hippocampus"]) if "apply" in config else []:
        write_saved(folder / config["apply"]["model"].partition("{structure}")[0], structure)
    for score in config["mixtures"].get("scores", {}).values() if isinstance(config.get("mixtures"), dict) else []:
        adni = cohort_table()
        columns = {"subject": adni["PTID"], "age": adni["AGE"] + adni["Years_bl"], "group": adni["DX_bl"]}
        write(
            folder / score["table"], adni[[]].assign(**columns, **{score["value"]: adni["ADAS13"]}).to_csv(index=False)
        )


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_of_the_manual_is_planned(name, tmp_path):
    config = yaml.safe_load(CONFIGS[name].replace("/data/", f"{tmp_path}/"))
    assert set(config) <= set(schema()["properties"])
    furnish(tmp_path, config)
    assert "report_page" in planned(tmp_path, config).rules
