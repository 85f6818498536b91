"""Which column holds what, in the tables that studies hand out. Names match whatever their case and punctuation."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from longshape.io.sheet import Sheet

# The roles that a column can have, with the names that give it away in any table, likeliest first.
ROLES: dict[str, str] = {
    "subject": "subject, subject_id, participant_id, participant, patient_id, patient, subj, subjid, ptid, rid, id, "
    "record_id, usubjid",
    "roster_id": "",
    "visit": "visit, visit_id, visit_code, session_id, session, ses, timepoint, tp, wave, viscode",
    "other_visit": "",
    "day_label": "",
    "first_phase": "",
    "modality": "",
    "tracer": "tracer, radtracer",
    "scan": "scan, scan_id, fsid, folder, mri_id",
    "image_id": "image_id, image_data_id, imageuid",
    "path": "path, segmentation, mesh",
    "transform": "transform",
    "image": "image",
    "t1": "t1, t1w",
    "shared_space": "shared_space",
    "age": "age, age_years, age_in_years, age_yrs, age_y, age_at_scan, age_at_visit, age_at_mri, scan_age, mri_age, "
    "image_age",
    "age_months": "age_months, age_in_months, interview_age",
    "age_weeks": "age_weeks, age_in_weeks",
    "age_days": "age_days, age_in_days",
    "baseline_age": "baseline_age, age_at_baseline, age_baseline, age_bl, age_at_entry, age_at_first_scan_years, "
    "entry_age",
    "years": "years, years_bl, years_since_baseline, years_from_baseline, time_years",
    "months": "months, months_since_baseline, months_from_baseline, time_months",
    "days": "days, days_since_baseline, days_from_baseline, time_days",
    "scan_date": "scan_date, mri_date, acq_time, acq_date, acquisition_date, date_of_scan",
    "date": "date, visit_date, examdate, examination_date, date_of_visit",
    "baseline_date": "baseline_date",
    "birth_date": "birth_date, date_of_birth, dob",
    "birth_year": "birth_year, year_of_birth",
    "birth_month": "birth_month, month_of_birth",
    "diagnosis": "diagnosis, dx",
    "baseline_diagnosis": "baseline_diagnosis, entry_diagnosis, diagnosis_bl, dx_bl, diagnosis_sc, "
    "entry_research_group",
    "diagnosis_change": "",
    "current_diagnosis": "",
    "cdr": "cdr, cdr_global",
    "group": "group",
    "age_at_diagnosis": "age_at_diagnosis",
    "sex": "sex, gender, m/f, male, is_male, female, is_female",
    "apoe4": "apoe4, apoe_e4, apoe4_carrier, apoe4_status",
    "apoe4_dose": "apoe4_dose, apoe4_count",
    "apoe": "apoe, apoe_genotype",
    "apoe_allele_1": "apoe_allele_1, apgen1, apoe_gen1, apoe_a1",
    "apoe_allele_2": "apoe_allele_2, apgen2, apoe_gen2, apoe_a2",
    "amyloid": "amyloid, amyloid_status, amystat",
    "abeta": "abeta, adni_abeta",
    "av45": "av45, adni_av45",
    "fbb": "fbb, adni_fbb",
    "pib": "pib, adni_pib",
    "centiloids": "centiloids, centiloid",
    "married": "married, marital_status",
    "education": "education, education_years, years_of_education, educ, education_level",
}
# Names that are the visit only where they behave like one: `SES` is also socioeconomic status.
_AMBIGUOUS_VISITS = ("ses",)
# Columns whose name says what their yes and no stand for, by its keyword.
NAMED_CODES = {
    f"{prefix}{named}": dict.fromkeys(("1", "yes", "true"), named) | dict.fromkeys(("0", "no", "false"), other)
    for named, other in (("male", "female"), ("female", "male"))
    for prefix in ("", "is")
}
REDCAP_EVENT = "redcap_event_name, Event Name"
REDCAP_FORM = "redcap_repeat_instrument, Repeat Instrument"


def names(listed: str) -> list[str]:
    return listed.split(", ") if listed else []


@dataclass(frozen=True)
class Layout:
    """A kind of table.

    It is recognised by one column from each entry of `signature`. `columns` overrides `ROLES`, and `codes` spells out
    the values of those columns. In `missing` are the numbers that stand for no value. The first entry's column must
    hold cells that fit `holds`. With `scans`, each row is an MRI scan. `dates` is the order of day and month, and
    `visit_names` turns the names of visits into their codes.
    """

    name: str
    signature: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    holds: str = ""
    scans: bool = False
    dates: str = ""
    visit_names: Mapping[str, str] = field(default_factory=dict)


def _numbered(*labels: str) -> dict[str, str]:
    return {str(number): label for number, label in enumerate(labels, start=1)}


_ADNI_COLUMNS = {
    "subject": "PTID, RID",
    "roster_id": "RID",
    "visit": "VISCODE2, VISCODE",
    "other_visit": "VISCODE",
    "first_phase": "ORIGPROT",
    "date": "EXAMDATE, VISDATE",
    "birth_date": "PTDOB",
    "birth_year": "PTDOBYY",
    "birth_month": "PTDOBMM",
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
_IDA_VISITS = {
    r"ADNI2 Screening MRI.*": "v02",
    r"ADNI2 Screening.*": "v01",
    r"ADNI2 Initial.*": "v06",
    r"ADNI2 Year (\d).*": r"v\g<1>1",
    r"ADNI3 Initial.*": "init",
    r"ADNI3 Year (\d).*": r"y\1",
    r"ADNI4 Initial.*": "4_init",
    r"ADNI4 Month (\d+).*": r"4_m\1",
    r"ADNI.*Screening MRI.*": "scmri",
    r"ADNI.*Screening.*": "sc",
    r"(?:ADNI.*)?Base(?:line)?.*": "bl",
    r"ADNI.*Month (\d+).*": r"m\1",
    r"(\d+) Mo.*": r"m\1",
}
_DEMENTED = dict.fromkeys(("1", "2", "3"), "dementia")
CDR_CODES = {"0": "CN", "0.5": "MCI", **_DEMENTED}
_OASIS3_COLUMNS = {
    "subject": "OASISID, Subject, subject_id",
    "cdr": "CDRTOT, cdr",
    "sex": "GENDER",
    "married": "MARISTAT",
}
_OASIS3_CODES = {
    "sex": _numbered("male", "female"),
    "married": _numbered("married", *["not married"] * 5, *["unknown"] * 3),
}
_OASIS3_CLINIC = "OASIS_session_label, ADRC_ADRCCLINICALDATA ID"
_OASIS3_PET = "oasis_session_id, PUP_PUPTIMECOURSEDATA ID"
_OASIS3_MR = "MR ID, MR_session, Session, label, experiment_id, FS_FSDATA ID"

LAYOUTS = (
    Layout(
        "ADNIMERGE",
        ("PTID, RID", "AGE", "Years_bl, EXAMDATE_bl, DX_bl, VISCODE"),
        _ADNI_COLUMNS | {"baseline_age": "AGE", "baseline_date": "EXAMDATE_bl", "years": "Years_bl"},
        _ADNI_CODES,
        _ADNI_MISSING,
    ),
    Layout(
        "ADNI MRI",
        ("PTID, RID", "MMCONDCT, MMSMPRAGE, FIELD_STRENGTH, FLDSTRENG, IMAGEUID"),
        _ADNI_COLUMNS | {"scan_date": "SCANDATE, EXAMDATE", "date": "VISDATE"},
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
        "ADNI table builder",
        ("subject_id", "visit, entry_age, PTGENDER, DIAGNOSIS"),
        _ADNI_COLUMNS | {"subject": "subject_id", "visit": "VISCODE2, visit, VISCODE", "baseline_date": "entry_date"},
        _ADNI_CODES,
        _ADNI_MISSING,
        holds=r"\d{3}_S_\d{4}",
    ),
    Layout(
        "NACC",
        ("NACCID",),
        {
            "subject": "NACCID",
            "visit": "NACCVNUM",
            "age": "NACCAGE",
            "days": "NACCFDYS",
            "diagnosis": "NACCUDSD",
            "cdr": "CDRGLOB",
            "sex": "SEX, NACCSEX",
            "married": "MARISTAT",
            "apoe4_dose": "NACCNE4S",
        },
        _OASIS3_CODES
        | {
            "diagnosis": _numbered("CN", "impaired, not MCI", "MCI", "dementia"),
            "married": _OASIS3_CODES["married"] | {"9": "unknown"},
            "apoe4_dose": {"0": "0", "1": "1", "2": "2", "9": "unknown"},
        },
        ("-4", "-4.0", "-4,0", "-4.4"),
    ),
    Layout(
        "OASIS-4 MR",
        ("imaging_id",),
        {"subject": "oasis_id, imaging_id", "day_label": "imaging_id"},
        holds=r"OAS4\d+_MR_d\d",
        scans=True,
    ),
    Layout(
        "OASIS-4",
        ("oasis_id", "visit_days, demographics_id, cdr_id, final_dx"),
        {"subject": "oasis_id", "days": "visit_days", "day_label": "cdr_id, demographics_id", "sex": "sex"},
        _OASIS3_CODES,
        holds=r"OAS4\d",
    ),
    Layout(
        "OASIS-2",
        ("Subject ID", "MRI ID", "MR Delay"),
        {"days": "MR Delay", "cdr": "CDR", "group": "Group"},
        {"group": {"Nondemented": "CN", "Demented": "dementia", "Converted": "converter"}},
    ),
    Layout(
        "OASIS-3 PET",
        (_OASIS3_PET,),
        _OASIS3_COLUMNS
        | {
            "subject": f"{_OASIS3_COLUMNS['subject']}, {_OASIS3_PET}",
            "day_label": _OASIS3_PET,
            "centiloids": "Centiloid_fSUVR_TOT_CORTMEAN, Centiloid_fSUVR_rsf_TOT_CORTMEAN, Centiloid_fBP_TOT_CORTMEAN",
        },
        _OASIS3_CODES,
        holds=r"OAS\d+_(?!MR_)",
    ),
    Layout(
        "OASIS-3 MR",
        (f"{_OASIS3_MR}, oasis_session_id",),
        _OASIS3_COLUMNS
        | {"subject": f"{_OASIS3_COLUMNS['subject']}, {_OASIS3_MR}", "day_label": f"{_OASIS3_MR}, oasis_session_id"},
        _OASIS3_CODES,
        holds=r"OAS\d+_(MR|Freesurfer\d*)_d\d",
        scans=True,
    ),
    Layout(
        "OASIS-3",
        ("OASISID, ADRC_ADRCCLINICALDATA ID",),
        _OASIS3_COLUMNS | {"visit": _OASIS3_CLINIC, "day_label": _OASIS3_CLINIC, "days": "days_to_visit"},
        _OASIS3_CODES,
    ),
    Layout(
        "IDA",
        ("Image Data ID, Research Group, MAGSTRENGTH", "Subject, Subject ID"),
        {"scan_date": "Acq Date, Study Date", "baseline_diagnosis": "Group, Research Group", "modality": "Modality"},
        {"baseline_diagnosis": {"Patient": "unknown"}},
        scans=True,
        dates="month_first",
        visit_names=_IDA_VISITS,
    ),
    Layout(
        "REDCap",
        (REDCAP_EVENT,),
        {"visit": REDCAP_EVENT},
        visit_names={r"(.+)_arm_\d+": r"\1", r"(.+?) \(Arm \d+.*\)": r"\1"},
    ),
    Layout("long qdec", ("fsid", "fsid-base"), {"subject": "fsid-base", "scan": "fsid"}),
    Layout("BIDS", ("participant_id",), {"subject": "participant_id", "day_label": "source_session_id, session_id"}),
    Layout("plain"),
)

KNOWN_COLUMNS = frozenset(
    name
    for listed in (*ROLES.values(), *(text for kind in LAYOUTS for text in (*kind.signature, *kind.columns.values())))
    for name in names(listed)
)


def recognise(sheet: Sheet) -> Layout:
    return next(layout for layout in LAYOUTS if _fits(sheet, layout))


def find_role(sheet: Sheet, role: str, subject: str | None, taken: Container[str] = ()) -> str | None:
    """The column that has a role by one of its usual names, unless it is `taken`. `subject` is the column of IDs."""
    for name in names(ROLES[role]):
        found = sheet.find([name])
        if found is None or found in taken:
            continue
        if name not in _AMBIGUOUS_VISITS or subject is None or _tells_visits_apart(sheet, found, subject):
            return found
    return None


def _tells_visits_apart(sheet: Sheet, name: str, subject: str) -> bool:
    cells, subjects = sheet.columns[name], sheet.columns[subject]
    count = len(set(subjects))
    changes = len(set(zip(subjects, cells, strict=True))) - count
    return cells[0].startswith("ses-") or changes > (len(cells) - count) / 2


def _fits(sheet: Sheet, layout: Layout) -> bool:
    found = []
    for entry in layout.signature:
        if (name := sheet.find(names(entry))) is None:
            return False
        found.append(name)
    return not layout.holds or any(re.match(layout.holds, cell) for cell in sheet.columns[found[0]][:20])
