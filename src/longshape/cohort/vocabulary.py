"""The many spellings of sex, diagnosis, genotype and visit, and our one.

A decoder takes a cell that is not missing. It returns None for a stated unknown, and raises KeyError for a spelling
that it does not know.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from longshape.io.cells import keyword, parse_date

STAGES = ("CN", "MCI", "dementia")
GROUPS = ("CN", "stable MCI", "converter", "dementia", "CN to MCI", "reverter")
BASELINE = ("m", "0")
SCREENING = {("sc",), ("scmri",), ("f",), ("4", "sc"), ("v", "1"), ("v", "2")}
UNSCHEDULED = {("nv",), ("uns",), ("uns", "1"), ()}
# From ADNI 2 on, codes count from entry into a phase. For those who joined in it, they stand for these months.
PHASE_CODE = re.compile(r"(?i)(?:ses-)?(?:v\d\d|y\d|(?:4_?)?init|4_?m\d+)(?!\d)")
_NEWCOMERS_ONLY: dict[Any, int] = {("v", "3"): 0, ("v", "4"): 3, ("v", "5"): 6}
_NEWCOMERS_MONTHS: dict[str, dict[Any, int]] = {
    "adni2": {("v", f"{year}1"): 12 * year for year in range(1, 7)},
    "adni3": {("y", f"{year}"): 12 * year for year in range(1, 7)},
    "adni4": {("4", "m", f"{12 * year}"): 12 * year for year in range(1, 7)},
}
IN_A_YEAR = {r"y|a|yrs?|years?": 1.0, r"m|mos?|mths?|months?": 12.0, r"w|wks?|weeks?": 365.25 / 7, r"d|days?": 365.25}

_UNKNOWN = "unknown unk missing notavailable notknown notreported prefernottosay"


def _decoder(spellings: dict[Any, str]) -> Callable[[str], Any]:
    meanings = {word: meaning for meaning, words in {None: _UNKNOWN, **spellings}.items() for word in words.split()}
    return lambda cell: meanings[keyword(plain_code(cell))]


def plain_code(cell: str) -> str:
    """A code in one spelling: `1.0` gives `1`, and `0,50` gives `0.5`."""
    cell = unicodedata.normalize("NFKC", cell)
    decimal = re.fullmatch(r"[0-9]+[.,][0-9]+(?:[eE][+-]?[0-9]{1,2})?|[0-9]+[eE][+-][0-9]{1,2}", cell)
    return f"{float(cell.replace(',', '.')):.15g}" if decimal else cell


sex = _decoder({"female": "f female woman w femme weiblich", "male": "m male man homme männlich"})
yes_or_no = _decoder({True: "1 yes y true", False: "0 no n false"})
married = _decoder(
    {
        "married": "married 1 yes y true",
        "not married": "notmarried unmarried nevermarried single widowed divorced separated 0 no n false",
    }
)
apoe4 = _decoder(
    {"carrier": "carrier 1 2 yes y true positive pos", "non-carrier": "noncarrier 0 no n false negative neg"}
)
apoe4_dose = _decoder({0: "0", 1: "1", 2: "2"})
apoe_allele = _decoder({0: "2 3 e2 e3 ε2 ε3", 1: "4 e4 ε4"})
_amyloid = _decoder(
    {
        "positive": "positive pos 1 yes y true elevated",
        "negative": "negative neg 0 no n false normal nonelevated notelevated",
    }
)
_stage = _decoder(
    {
        "CN": "cn nl nc hc smc normal control healthy nondemented cognitivelynormal",
        "MCI": "mci emci lmci mildcognitiveimpairment",
        "dementia": "dementia dem ad demented alzheimer alzheimers alzheimersdisease addementia "
        "alzheimerdiseasedementia",
    }
)


def amyloid(cell: str) -> str | None:
    sign = re.fullmatch(r"(?:a|ab|aβ|amyloid)? ?([+−-])", cell.lower())
    return _amyloid(cell) if sign is None else "positive" if sign[1] == "+" else "negative"


def apoe_genotype(cell: str) -> int | None:
    """The number of ε4 alleles in `3/4`, `34` or `e3e4`; also in `4-Mar`, which a spreadsheet makes of `3/4`."""
    text = re.sub("apoe|e|ε", "", keyword(plain_code(cell)))
    if not re.fullmatch("[234]{2}", text):
        date = parse_date(cell, "day_first") or parse_date(f"{cell} 2000")
        text = f"{date.day}{date.month}" if date else ""
    return text.count("4") if re.fullmatch("[234]{2}", text) else _decoder({})(cell)


def diagnosis(cell: str) -> str | None:
    """One of `STAGES`, else the table's own label. `MCI to Dementia` is dementia."""
    try:
        return _stage(re.split(r" to |^stable: ", cell, flags=re.IGNORECASE)[-1])
    except KeyError:
        return cell


def group(cell: str) -> str:
    return next((name for name in GROUPS if keyword(name) == keyword(cell)), cell)


def words(name: str) -> tuple[str, ...]:
    """The runs of letters and digits in a name, in lower case."""
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


@lru_cache(maxsize=65536)
def visit_code(label: str) -> tuple[str, ...]:
    """What the spellings of a visit share: `m06` and `ses-M006` give (m, 6); `tp2`, `MR2` and `wave 2` give (2,)."""
    parts = [re.sub(r"^0+(?=\d)", "", part) for part in re.findall(r"\d+|[^\W\d_]+", " ".join(words(label)))]
    fillers = ("ses", "sess", "session", "visit", "tp", "time", "timepoint", "wave", "w", "t", "mr", "mri", "scan")
    while len(parts) > 1 and parts[0] in fillers:
        parts.pop(0)
    if parts[:2] == ["4", "bl"]:
        parts.pop(0)
    return (*BASELINE, *parts[1:]) if parts[:1] in (["bl"], ["baseline"]) else tuple(parts)


def month_code(code: tuple[str, ...], first_phase: str) -> tuple[str, ...]:
    """The month code that one of ADNI's phase codes plans for someone who joined in `first_phase`; else `code`."""
    months = _NEWCOMERS_MONTHS.get(keyword(first_phase), {}).get(code, _NEWCOMERS_ONLY.get(code))
    return code if months is None else ("m", str(months))


def units_in_a_year(unit: str) -> float | None:
    """12 for `months`; None where the words name no unit of time, or several."""
    parts = words(unit)
    spelt = [part for part in parts if len(part) > 1 or len(parts) == 1]
    found = {count for pattern, count in IN_A_YEAR.items() if any(re.fullmatch(pattern, part) for part in spelt)}
    return found.pop() if len(found) == 1 else None


def nominal_years(code: tuple[str, ...]) -> float | None:
    """The planned time since baseline of a visit such as `m18`."""
    return int(code[1]) / 12 if len(code) > 1 and code[0] == "m" and re.fullmatch("[0-9]{1,3}", code[1]) else None


def days_from_entry(label: str) -> int | None:
    """The day in one of OASIS-3's labels: 129 in `OAS30001_MR_d0129`."""
    found = re.search(r"(?<![a-z0-9])d([0-9]{4,5})(?![0-9])", label.lower())
    return int(found[1]) if found else None


def day_of_entry(subject: str) -> int:
    """The day in a subject's labels on which it entered. OASIS-4 counts from 3000, so that earlier scans have a day."""
    return 3000 if re.fullmatch(r"(?:sub-)?OAS4\d{4}", subject) else 0


def find_adni_id(name: str) -> re.Match[str] | None:
    """ADNI's participant ID, as `011_S_0002` or `sub-ADNI011S0002`; its group 1 is the roster ID, 2."""
    return re.search(r"(?<![0-9])[0-9]{3}[_-]?S[_-]?(?=[0-9]{4})0*([0-9]{1,5})(?![0-9])", name, flags=re.IGNORECASE)
