"""The check of the config's `report` block that the workflow makes before it starts any job."""

from collections.abc import Iterable, Sequence

from longshape.core.errors import InputError


def require_subjects(wanted: bool | Sequence[str], known: Iterable[str], source: str = "") -> None:
    """Refuse a list `report.subject_series` that names anyone but the `known` subjects."""
    if not isinstance(wanted, bool) and (unknown := set(wanted) - set(known)):
        problem = "`report.subject_series` names this subject, who has no usable visit"
        raise InputError(problem, "Correct the ID, or remove it", file=source or None, subject=min(unknown))
