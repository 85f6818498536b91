"""The look that all figures share, and the wording of numbers."""

from typing import Any

import numpy as np
from cycler import cycler

INK, GREY, PALE = "#1f2a36", "#6b7c8c", "#c5ccd3"
BLUE, ORANGE = "#1f6fb2", "#d9661f"
PALETTE = (BLUE, ORANGE, "#2a9672", "#a0539c", "#c9a100", "#4fb0d1", "#8a6248", GREY)
DIVERGING = "RdBu_r"  # blue is inward, red outward
WIDTH = 9.0  # inches, of a figure as wide as the page
LEVEL = 0.05

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label with two dollar signs is not a formula
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "longshape",
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), GREY),
}


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, thousands separated, with a true minus sign."""
    if not np.isfinite(value) or value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value + 0:.{max(digits - 1, 2)}g}".replace("-", "−")
    decimals = max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))
    return f"{value:,.{decimals}f}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def words(name: str) -> str:
    return name.replace("_", " ")
