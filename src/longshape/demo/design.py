"""Who is in the synthetic cohort, and when they are seen. Quick, because the workflow plans from it."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
CONTROL_PACE = 0.33  # the atrophy of ageing alone, over that of ageing and disease at the mean pace
CONTROL_ONSET = 16.0  # years later than the others, which is after the study

MCI, DEMENTIA = 1.0, 6.0  # stages, for a person with no reserve
# The troubles of a real cohort, as erosions in mm; 0.07 mm is about 3 % of a hippocampus.
SITES = {"101": 0.0, "102": 0.04, "103": -0.03}
STRONG_FIELD = -0.07
LEAKY = 17  # of every 40 subjects, this one's third segmentation leaks


@dataclass(frozen=True)
class Person:
    """A synthetic subject. `days` maps each visit's code to the days since baseline; controls have no diagnosis age.

    `size` scales the volumes from birth. `reserve` is the years of disease by which the mind lags the brain. The
    scanner has 3 T from `upgrade_day` on. `scores` are by visit.
    """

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
    size: float = 1.0
    reserve: float = 0.0
    site: str = "101"
    upgrade_day: float = math.inf
    scores: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"synthetic_{self.number:04d}"

    def age(self, visit: str) -> float:
        return round(self.baseline_age + self.years(visit), 6)

    def years(self, visit: str) -> float:
        return round(self.days[visit] / YEAR, 5)

    def stage(self, visit: str) -> float:
        """Years of disease at the mean pace, from onset."""
        return self.acceleration * (self.age(visit) - self.onset_age)

    def atrophy(self, visit: str) -> float:
        """From ageing and disease, in years of both at the mean pace; 0 is about the middle of the cohort."""
        past = max(self.stage(visit), 0)
        return CONTROL_PACE * (self.age(visit) - 77) + (1 - CONTROL_PACE) * (math.hypot(past, 1.5) - 5.5)

    def scanner_erosion(self, visit: str) -> float:
        return SITES[self.site] + STRONG_FIELD * (self.days[visit] >= self.upgrade_day)

    def leaks(self, visit: str) -> bool:
        return self.number % 40 == LEAKY and list(self.days).index(visit) == 2

    def diagnosis(self, visit: str) -> str:
        if self.diagnosis_age is None or self.stage(visit) - self.reserve < MCI:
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
    onset = 71 + CARRIER_ONSET * carrier + rng.normal(0, 3)
    pace = FEMALE_PACE ** (female - 0.5) * rng.lognormal(0, 0.16)
    months = MONTHS[: rng.integers(4, len(MONTHS) + 1)]
    if number % 7 == 0:  # a missed visit
        months = months[:1] + months[2:]
    if number % 12 == 0 or number % 12 == 1 < number:  # early dropout
        months = months[:3]
    days = {
        f"m{month:02d}" if month else "bl": round(month * YEAR / 12 + rng.normal(0, 12) * (month > 0))
        for month in months
    }
    if number % 8 == 3:
        days = dict(sorted({**days, "m12_rescan": days["m12"]}.items(), key=lambda visit: visit[1]))
    reserve = float(np.clip(rng.normal(0, 1), -2, 2))
    diagnosis_age = onset + (DEMENTIA + reserve) / pace
    lead = min(rng.uniform(0.15, 0.85) * months[-1] / 12, (DEMENTIA - MCI) / pace - 0.1)  # they enter with MCI
    baseline = round(diagnosis_age - lead, 1)
    person = Person(
        number=number,
        female=female,
        apoe4=carrier * int(rng.choice([1, 2], p=[0.75, 0.25])),
        onset_age=onset + CONTROL_ONSET * control,
        acceleration=pace,
        bend=FEMALE_BEND * (female - 0.5) + rng.normal(0, 0.5),
        baseline_age=baseline,
        days=days,
        diagnosis_age=None if control else diagnosis_age,
        entry=datetime.date(2010, 1, 1) + datetime.timedelta(int(rng.integers(1500))),
        education=int(np.clip(round(rng.normal(15, 3)), 6, 20)),
        marriage=str(rng.choice(["Married", "Widowed", "Divorced"], p=[0.65, 0.2, 0.15])),
        abeta=rng.normal(1000, 400),
        size=rng.lognormal(0, 0.06),
        reserve=reserve,
        site=str(rng.choice(list(SITES))),
        upgrade_day=float(rng.choice([0, rng.uniform(0.3, 0.9) * max(days.values()), math.inf])),
    )
    return replace(person, scores=_draw_scores(person, rng))


def _draw_scores(person: Person, rng: np.random.Generator) -> dict[str, dict[str, str]]:
    """Errors are counted, so scores grow noisier as they worsen. One in 25 is missing, and a rescan has none."""
    aptitude = rng.lognormal(0, 0.2, 3)
    scores = {}
    for visit in person.days:
        past = max(person.stage(visit) - person.reserve, 0)
        lost = 1 - math.exp(-((past / 13) ** 1.8))
        errors = rng.poisson(aptitude * [18 + 130 * lost, 1 + 24 * lost, 0.1 + 32 * lost])
        values = {"ADAS13": min(errors[0] / 2, 85), "MMSE": max(30 - errors[1], 0), "CDRSB": min(errors[2] / 2, 18)}
        taken = (rng.random(3) > 0.04) & ("rescan" not in visit)
        scores[visit] = {
            name: f"{value:g}" * bool(kept) for (name, value), kept in zip(values.items(), taken, strict=True)
        }
    return scores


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
                    "SITE": person.site,
                    "FLDSTRENG": "3 Tesla MRI" if days >= person.upgrade_day else "1.5 Tesla MRI",
                    **person.scores.get(visit, {}),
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
            "size": person.size,
            "reserve": person.reserve,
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
