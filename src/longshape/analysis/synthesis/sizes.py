"""The least group that can be mimicked. Light enough for planning."""

from collections.abc import Mapping

from longshape.analysis.groups import require_sizes

FEWEST_TO_MIMIC = 8


def require_mimicable(members: Mapping[str, list[str]]) -> None:
    remedy = "Simulate without groups, or by another column" if any(members) else "Add subjects"
    require_sizes(members, FEWEST_TO_MIMIC, "a simulation like it", remedy)
