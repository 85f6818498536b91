"""What a section of the report is made of. All text is plain: the page escapes it, and sets `this` as code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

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
    """A sortable table. A `folded` one shows only its caption until it is opened."""

    rows: pd.DataFrame
    caption: str
    folded: bool = False


@dataclass(frozen=True)
class Facts:
    """A row of headline figures: each label with its value."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class Explorer:
    """Something to interact with: `kind` names a script in `assets/`, which receives `content` as JSON."""

    kind: str
    content: Mapping[str, Any]
    caption: str


Block = Paragraph | Figure | Table | Facts | Explorer


@dataclass
class Section:
    """A part of the page. One titled "Topic: left hippocampus" shows when the reader chooses that structure.

    `warnings` and `findings` are plain sentences. The summary has all warnings, and opens with the `headlines`: the few
    findings that matter for the whole study. `results` are short values, by label, for its table of structures.
    `methods` are sentences for the methods paragraph, and `references` the works that they cite, in full.
    A `folded` section shows only its sentences until it is opened.
    """

    title: str
    blocks: list[Any]  # of `Block`
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    headlines: list[str] = field(default_factory=list)
    results: dict[str, str] = field(default_factory=dict)
    folded: bool = False
