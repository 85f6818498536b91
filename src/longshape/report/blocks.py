"""What a section of the report is made of. All text is plain: the page escapes it."""

from dataclasses import dataclass, field

import matplotlib.figure
import pandas as pd


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Figure:
    """A picture; `name` is unique in the report and becomes the stem of its PNG and SVG files."""

    name: str
    figure: matplotlib.figure.Figure
    caption: str


@dataclass(frozen=True)
class Table:
    rows: pd.DataFrame
    caption: str


@dataclass
class Section:
    """`warnings` and `findings` are plain sentences that the summary at the top of the page collects."""

    title: str
    blocks: list[Paragraph | Figure | Table]
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
