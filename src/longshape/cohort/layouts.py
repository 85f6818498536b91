"""Which column holds what, in the tables that studies hand out. Names match whatever their case and punctuation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from longshape.io.sheet import Sheet

# The roles that a column can have, with the names that give it away in any table, likeliest first.
ROLES: dict[str, str] = {
    "subject": "subject, subject_id, participant_id, participant, patient_id, patient, subj, subjid, ptid, rid, id",
    "roster_id": "",
    "visit": "visit, visit_id, visit_code, session_id, session, ses, timepoint, tp, wave, viscode",
    "other_visit": "",
    "scan": "scan, scan_id, fsid, folder, mri_id",
    "image_id": "image_data_id, imageuid",
    "path": "path, segmentation, mesh",
    "transform": "transform",
    "image": "image",
    "t1": "t1, t1w",
    "shared_space": "shared_space",
    "age": "age, age_years, age_in_years, age_yrs, age_y, age_at_scan, age_at_visit, age_at_mri, scan_age, mri_age",
    "age_months": "age_months, age_in_months",
    "age_weeks": "age_weeks, age_in_weeks",
    "age_days": "age_days, age_in_days",
    "baseline_age": "baseline_age, age_at_baseline, age_baseline, age_bl, age_at_entry",
    "years": "years, years_bl, years_since_baseline, years_from_baseline, time_years",
    "months": "months, months_since_baseline, months_from_baseline, time_months",
    "days": "days, days_since_baseline, days_from_baseline, time_days",
    "date": "scan_date, mri_date, acq_time, acq_date, date, visit_date, examdate, examination_date",
    "baseline_date": "baseline_date",
    "birth_date": "birth_date, date_of_birth, dob",
    "birth_year": "birth_year, year_of_birth",
    "diagnosis": "diagnosis, dx",
    "baseline_diagnosis": "baseline_diagnosis, diagnosis_bl, dx_bl, diagnosis_sc",
    "diagnosis_change": "",
    "current_diagnosis": "",
    "cdr": "",
    "group": "group",
    "age_at_diagnosis": "age_at_diagnosis",
    "sex": "sex, gender, m/f",
    "apoe4": "apoe4, apoe_e4, apoe4_carrier, apoe4_status",
    "apoe4_dose": "apoe4_dose, apoe4_count",
    "apoe": "apoe, apoe_genotype",
    "apoe_allele_1": "apgen1, apoe_gen1",
    "apoe_allele_2": "apgen2, apoe_gen2",
    "amyloid": "amyloid, amyloid_status",
    "abeta": "",
    "av45": "",
    "fbb": "",
    "pib": "",
    "centiloids": "centiloids, centiloid",
    "married": "married, marital_status",
    "education": "education, education_years, years_of_education, educ",
}


def names(listed: str) -> list[str]:
    return listed.split(", ") if listed else []


@dataclass(frozen=True)
class Layout:
    """A kind of table.

    It is recognised by one column from each entry of `signature`. `columns` overrides `ROLES`, and `codes` spells out
    the values of those columns. In `missing` are the numbers that stand for no value.
    """

    name: str
    signature: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()


def _numbered(*labels: str) -> dict[str, str]:
    return {str(number): label for number, label in enumerate(labels, start=1)}


_ADNI_COLUMNS = {
    "subject": "PTID, RID",
    "roster_id": "RID",
    "visit": "VISCODE2, VISCODE",
    "other_visit": "VISCODE",
    "date": "EXAMDATE, SCANDATE, VISDATE",
    "birth_date": "PTDOB",
    "birth_year": "PTDOBYY",
    "diagnosis": "DX, DIAGNOSIS",
    "diagnosis_change": "DXCHANGE",
    "current_diagnosis": "DXCURREN",
    "sex": "PTGENDER",
    "married": "PTMARRY",
    "education": "PTEDUCAT",
    "apoe4_dose": "APOE4",
    "apoe": "GENOTYPE",
    "abeta": "ABETA, ABETA42, ABETA_bl",
    "av45": "AV45, AV45_bl",
    "fbb": "FBB, FBB_bl",
    "pib": "PIB, PIB_bl",
}
_ADNI_CODES = {
    "sex": _numbered("male", "female"),
    "married": _numbered("married", "widowed", "divorced", "never married", "unknown"),
    "diagnosis": _numbered("CN", "MCI", "dementia"),
    "current_diagnosis": _numbered("CN", "MCI", "dementia"),
    "diagnosis_change": _numbered("CN", "MCI", "dementia", "MCI", "dementia", "dementia", "CN", "MCI", "CN"),
}
_ADNI_MISSING = ("-4", "-1", "-4.0", "-1.0", "-4,0", "-1,0")
_DEMENTED = dict.fromkeys(("1", "2", "3"), "dementia")

LAYOUTS = (
    Layout(
        "ADNIMERGE",
        ("PTID, RID", "AGE", "Years_bl, EXAMDATE_bl, DX_bl, VISCODE"),
        _ADNI_COLUMNS | {"baseline_age": "AGE", "baseline_date": "EXAMDATE_bl", "years": "Years_bl"},
        _ADNI_CODES,
        _ADNI_MISSING,
    ),
    Layout(
        "ADNI",
        ("PTID, RID", "VISCODE, VISCODE2, EXAMDATE, PTGENDER, PTDOB, PTDOBYY, GENOTYPE, APGEN1, AMYLOID_STATUS"),
        _ADNI_COLUMNS,
        _ADNI_CODES,
        _ADNI_MISSING,
    ),
    Layout(
        "OASIS-2",
        ("Subject ID", "MRI ID", "MR Delay"),
        {"days": "MR Delay", "cdr": "CDR", "group": "Group"},
        {
            "cdr": {"0": "CN", "0.5": "dementia", **_DEMENTED},  # OASIS-2 calls 0.5 very mild dementia
            "group": {"Nondemented": "CN", "Demented": "dementia", "Converted": "converter"},
        },
    ),
    Layout(
        "OASIS-3",
        ("OASISID, ADRC_ADRCCLINICALDATA ID",),
        {
            "subject": "OASISID, Subject",
            "visit": "OASIS_session_label, ADRC_ADRCCLINICALDATA ID",
            "days": "days_to_visit",
            "cdr": "CDRTOT, cdr",
            "sex": "GENDER",
            "married": "MARISTAT",
        },
        {
            "cdr": {"0": "CN", "0.5": "MCI", **_DEMENTED},
            "sex": _numbered("male", "female"),
            "married": _numbered("married", *["not married"] * 5, *["unknown"] * 3),
        },
    ),
    Layout("long qdec", ("fsid", "fsid-base"), {"subject": "fsid-base", "scan": "fsid"}),
    Layout("BIDS", ("participant_id",), {"subject": "participant_id"}),
    Layout("plain"),
)

KNOWN_COLUMNS = frozenset(
    name
    for listed in (*ROLES.values(), *(text for kind in LAYOUTS for text in (*kind.signature, *kind.columns.values())))
    for name in names(listed)
)


def recognise(sheet: Sheet) -> Layout:
    return next(layout for layout in LAYOUTS if all(sheet.find(names(entry)) for entry in layout.signature))
