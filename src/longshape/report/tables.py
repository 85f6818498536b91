"""Tables as the page shows them: each cell's text, and the number that sorts it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from longshape.report.style import number, words

MOST_ROWS = 3000


@dataclass(frozen=True)
class Cells:
    """`headers` pairs a title with whether its column is numeric; `rows` pair text with a sort key, or ""."""

    headers: list[tuple[str, bool]]
    rows: list[tuple[tuple[str, str], ...]]
    total: int


def cells(table: pd.DataFrame) -> Cells:
    shown = table.head(MOST_ROWS).infer_objects()
    headers = [(words(str(name)), column.dtype.kind in "iuf") for name, column in shown.items()]
    columns = [_numbers(column) if column.dtype.kind in "iuf" else _texts(column) for _, column in shown.items()]
    return Cells(headers, list(zip(*columns, strict=True)), len(table))


def _numbers(column: pd.Series) -> list[tuple[str, str]]:
    """Whole numbers stay whole. Values of like size share their decimals, so that they line up."""
    values = column.to_numpy(float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    probability, decimals = str(column.name).split("_")[0] in ("p", "q"), None
    if (sizes == sizes.round()).all():
        decimals = 0
    elif not probability and 0.01 <= np.median(sizes) <= sizes.max() < 12 * np.median(sizes):
        decimals = max(0, 2 - int(np.floor(np.log10(np.median(sizes)) + 0.5 * (np.median(sizes) < 1))))

    def text(value: float) -> str:
        if decimals is None or (value and not round(value, decimals)):
            return number(value, 3 if decimals is None and not probability else 2)
        return f"{value:z,.{decimals}f}".replace("-", "−")

    return [("", "") if np.isnan(value) else (text(value), f"{np.clip(value, -1e308, 1e308):.9g}") for value in values]


def _texts(column: pd.Series) -> list[tuple[str, str]]:
    def text(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return "" if pd.isna(value) is True else number(value) if isinstance(value, float) else str(value)

    return [(text(value), "") for value in column.tolist()]
