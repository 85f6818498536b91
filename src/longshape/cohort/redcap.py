"""REDCap's exports, raw or with labels, as one row a visit."""

from dataclasses import replace
from typing import Any

from longshape.cohort.layouts import REDCAP_EVENT, REDCAP_FORM, ROLES, names
from longshape.cohort.problems import Problems, some
from longshape.io.sheet import Sheet

_TIMES = ("date", "scan_date", "age", "age_months", "years", "months", "days")


def folded(sheet: Sheet, mapped: dict[str, Any], problems: Problems) -> Sheet:
    """Any other sheet as it is. REDCap gives each instance of a repeating form a row of its own.

    Instances that have a date or an age are visits, which share the event's other cells. The rest join their event or
    their instance's visit, where they agree on a value.
    """
    form = sheet.find(names(REDCAP_FORM))
    if form is None or not any(sheet.columns[form]):
        return sheet
    columns = {name: list(cells) for name, cells in sheet.columns.items()}
    subject = sheet.find([mapped["subject"]] if mapped.get("subject") else []) or next(iter(columns))
    event, instance = sheet.find(names(REDCAP_EVENT)), sheet.find(["redcap_repeat_instance", "Repeat Instance"])
    times = [own for role in _TIMES if (own := sheet.find([mapped[role]] if mapped.get(role) else names(ROLES[role])))]
    numbers = columns.pop(instance) if instance else [""] * len(sheet.lines)
    forms = columns.pop(form)
    events: dict[tuple[str, str], list[int]] = {}
    for row, name in enumerate(columns[subject]):
        events.setdefault((name, columns[event][row] if event else ""), []).append(row)

    kept, unused = [], set()
    for rows in events.values():
        timed = [row for row in rows if any(columns[name][row] for name in times)]
        repeated = [row for row in timed if forms[row]]
        visits = timed or rows[:1]
        for visit in visits:
            if forms[visit] and repeated:
                alike = [row for row in rows if row not in timed and numbers[row] == numbers[visit]]
                givers = alike + [row for row in rows if not forms[row] and row not in timed]
            else:
                givers = [row for row in rows if row not in visits]
            for name, cells in columns.items():
                given = {cells[row] for row in givers} - {""}
                if not cells[visit] and len(given) == 1 and not (name in times and timed):
                    cells[visit] = given.pop()
        left = [row for row in rows if row not in visits]
        unused |= {
            name
            for name, cells in columns.items()
            if {cells[row] for row in left} - {"", *(cells[row] for row in visits)}
        }
        kept += visits
    if unused:
        problem = (
            f"{some(sorted(unused))} has several values at one visit, in repeating forms, which were read as missing"
        )
        problems.add("note", sheet.path, problem)
    kept.sort()
    return replace(
        sheet,
        columns={name: [cells[row] for row in kept] for name, cells in columns.items()},
        lines=[sheet.lines[row] for row in kept],
        units={name: [units[row] for row in kept] for name, units in sheet.units.items()},
    )
