"""The usual studies' tests: their several column names, their ranges, and their directions with disease."""

from collections.abc import Iterable
from dataclasses import dataclass

from longshape.io.cells import keyword


@dataclass(frozen=True)
class Scale:
    """A score's limits, and its `direction` with disease: 1 rises, −1 falls, 0 is to be learnt."""

    floor: float
    ceiling: float
    direction: int = 0


# Each key lists the names of one test, as keywords. The first six are the default scores, and ADAS-11 stands in for 13.
_USUAL = {
    "adas13 total13 totalmod adascog13": Scale(0, 85, 1),
    "mmse mmscore naccmmse mmsetotal mmsescore mmsetotalscore": Scale(0, 30, -1),
    "cdrsb cdrsum sumbox cdrsob cdrsumofboxes": Scale(0, 18, 1),
    "faq faqtotal": Scale(0, 30, 1),
    "moca mocatots mocatotal mocascore mocatotalscore": Scale(0, 30, -1),
    "ravltimmediate": Scale(0, 75, -1),
}
_ADAS11 = "adas11 total11 adascog11"
_OTHERS = {
    _ADAS11: Scale(0, 70, 1),
    "cdr cdglobal cdrglob cdrtot cdrglobal": Scale(0, 3, 1),
    "education educ pteducat educationlevel educationyears yearsofeducation": Scale(0, 36),
    # NACC's Uniform Data Set, which OASIS-3 shares, with ADNI's and Clinica's names for the same tests.
    "traila traascor tmta": Scale(0, 150, 1),
    "trailb trabscor tmtb": Scale(0, 300, 1),
    "wais digitscor dsst": Scale(0, 93, -1),
    "logimem limmtotal logmemimm": Scale(0, 25, -1),
    "memunits ldeltotal logmemdelay": Scale(0, 25, -1),
    "boston bnttotal": Scale(0, 30, -1),
    "animals catanimsc": Scale(0, 77, -1),
    "veg catvegesc": Scale(0, 77, -1),
    "naccgds gdtotal": Scale(0, 15, 1),
    "naccmoca": Scale(0, 30, -1),
    "minttots": Scale(0, 32, -1),
    **dict.fromkeys(("digif", "digib"), Scale(0, 12, -1)),
    **dict.fromkeys(("digforct", "digbacct"), Scale(0, 14, -1)),
    **dict.fromkeys(("craftvrs", "craftdvr"), Scale(0, 44, -1)),
    **dict.fromkeys(("crafturs", "craftdre"), Scale(0, 25, -1)),
    **dict.fromkeys(("udsbentc", "udsbentd"), Scale(0, 17, -1)),
    **dict.fromkeys(("udsverfc", "udsverlc"), Scale(0, 40, -1)),
    "udsvertn": Scale(0, 80, -1),
}
KNOWN = {name: scale for names, scale in (_USUAL | _OTHERS).items() for name in names.split()}
TESTS = {name: names.split()[0] for names in _USUAL | _OTHERS for name in names.split()}  # each name's test
# The tests that come in no other version under the same name, as the Boston naming test does with 60 items.
UNAMBIGUOUS = {TESTS[names.split()[0]] for names in (*_USUAL, _ADAS11, "cdr", "education")}


def usual_scores(columns: Iterable[str]) -> list[str]:
    """The usual scores among `columns`, one column a test."""
    spelt = {keyword(str(name)): name for name in reversed(list(columns))}
    tests = [f"{names} {_ADAS11}" if names.startswith("adas") else names for names in _USUAL]
    found = ([spelt[name] for name in names.split() if name in spelt] for names in tests)
    return [names[0] for names in found if names]
