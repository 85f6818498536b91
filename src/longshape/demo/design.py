"""Who is in the synthetic cohort, and when they are seen. Quick, because the workflow plans from it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

TABLE, TRUTH, FOLDERS, NOTICE = "synthetic_ADNIMERGE.csv", "synthetic_truth.tsv", "synthetic_freesurfer", "README.txt"
FILES = {"path": "mri/aseg.mgz", "transform": "mri/transforms/talairach.xfm", "image": "mri/norm.mgz"}
MONTHS = (0, 6, 12, 24, 36, 48, 60, 72)
YEAR = 365.25

# The planted effects. Education, marriage and amyloid have none.
FEMALE_PACE = 1.5  # times that of men
CARRIER_ONSET = -6.0  # years, for carriers of APOE4
FEMALE_BEND = 2.0  # more curve along the hippocampus than in men; each unit lifts its ends by 1.5 mm
CONTROL_PACE, CONTROL_ONSET = 0.55, 4.0  # times, and years


@dataclass(frozen=True)
class Person:
    """A synthetic subject. `days` maps each visit's code to the days since baseline; controls have no diagnosis age."""

    number: int
    female: bool
    apoe4: int
    onset_age: float
    acceleration: float
    bend: float
    baseline_age: float
    days: dict[str, int]
    diagnosis_age: float | None
    entry: datetime.date
    education: int
    marriage: str
    abeta: float

    @property
    def name(self) -> str:
        return f"synthetic_{self.number:04d}"

    def age(self, visit: str) -> float:
        return round(self.baseline_age + self.years(visit), 6)

    def years(self, visit: str) -> float:
        return round(self.days[visit] / YEAR, 5)

    def stage(self, visit: str) -> float:
        """Years along the common course, from onset."""
        return self.acceleration * (self.age(visit) - self.onset_age)

    def diagnosis(self, visit: str) -> str:
        if self.diagnosis_age is None:
            return "CN"
        return "Dementia" if self.age(visit) >= self.diagnosis_age else "MCI"

    def folder(self, visit: str) -> str:
        return f"{self.name}_{visit}.long.{self.name}"


def draw_people(settings: Mapping[str, Any]) -> list[Person]:
    """The subjects of the config's `demo`. Each has a random stream, so a larger cohort starts with a smaller one."""
    return [
        _draw_person(number, settings["controls"], np.random.default_rng([settings["seed"], number, 0]))
        for number in range(1, settings["subjects"] + 1)
    ]


def _draw_person(number: int, controls: float, rng: np.random.Generator) -> Person:
    # Sex, genotype and group take turns, so that even a small cohort is balanced.
    female, carrier = number % 2 == 0, number % 4 >= 2
    due = (number - 1) // 4 * controls + number % 4 / 4 + 1e-9  # controls so far of this sex and genotype, staggered
    control = int(due + controls) > int(due)
    onset = 77 + CARRIER_ONSET * carrier + rng.normal(0, 3)
    pace = FEMALE_PACE ** (female - 0.5) * rng.lognormal(0, 0.16)
    months = MONTHS[: rng.integers(4, len(MONTHS) + 1)]
    days = {
        f"m{month:02d}" if month else "bl": round(month * YEAR / 12 + rng.normal(0, 12) * (month > 0))
        for month in months
    }
    if number % 8 == 3:
        days = dict(sorted({**days, "m12_rescan": days["m12"]}.items(), key=lambda visit: visit[1]))
    diagnosis_age = onset + rng.normal(0, 2)
    baseline = round(diagnosis_age - rng.uniform(0.2, 0.8) * months[-1] / 12, 1)
    return Person(
        number=number,
        female=female,
        apoe4=carrier * int(rng.choice([1, 2], p=[0.75, 0.25])),
        onset_age=onset + CONTROL_ONSET * control,
        acceleration=pace * (CONTROL_PACE if control else 1),
        bend=FEMALE_BEND * (female - 0.5) + rng.normal(0, 0.5),
        baseline_age=baseline,
        days=days,
        diagnosis_age=None if control else diagnosis_age,
        entry=datetime.date(2010, 1, 1) + datetime.timedelta(int(rng.integers(1500))),
        education=int(np.clip(round(rng.normal(15, 3)), 6, 20)),
        marriage=str(rng.choice(["Married", "Widowed", "Divorced"], p=[0.65, 0.2, 0.15])),
        abeta=rng.normal(1000, 400),
    )


def study_table(people: list[Person]) -> pd.DataFrame:
    """The cohort as ADNIMERGE would list it."""
    rows = []
    for person in people:
        abeta = ">1700" if person.abeta > 1700 else "<200" if person.abeta < 200 else f"{person.abeta:.1f}"
        for visit, days in person.days.items():
            rows.append(
                {
                    "RID": person.number,
                    "PTID": person.name,
                    "COLPROT": "SYNTHETIC",
                    "VISCODE": visit,
                    "EXAMDATE": person.entry + datetime.timedelta(days),
                    "EXAMDATE_bl": person.entry,
                    "Years_bl": person.years(visit),
                    "AGE": person.baseline_age,
                    "DX_bl": "CN" if person.diagnosis_age is None else "LMCI",
                    "DX": person.diagnosis(visit),
                    "PTGENDER": "Female" if person.female else "Male",
                    "PTEDUCAT": person.education,
                    "PTMARRY": person.marriage,
                    "APOE4": person.apoe4,
                    "ABETA": abeta if visit == "bl" else "",
                }
            )
    return pd.DataFrame(rows)


def truth_table(people: list[Person]) -> pd.DataFrame:
    """What was planted in each subject."""
    return pd.DataFrame(
        {
            "subject": person.name,
            "group": "CN" if person.diagnosis_age is None else "converter",
            "sex": "female" if person.female else "male",
            "apoe4_alleles": person.apoe4,
            "onset_age": person.onset_age,
            "acceleration": person.acceleration,
            "bend": person.bend,
            "diagnosis_age": person.diagnosis_age,
        }
        for person in people
    )


def planned_visits(people: list[Person], folder: Path) -> pd.DataFrame:
    """The visits that `longshape.cohort.load_cohort` will find in `folder` once the cohort is written."""
    return pd.DataFrame(
        {"subject": person.name, "visit": visit, "age": person.age(visit)}
        | {column: str(folder / FOLDERS / person.folder(visit) / file) for column, file in FILES.items()}
        | {"shared_space": True, "diagnosis": person.diagnosis(visit).replace("Dementia", "dementia")}
        for person in people
        for visit in person.days
    )
