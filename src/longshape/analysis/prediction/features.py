"""What a classifier sees of a subject: its effects under each group's model, and its volume."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longshape.core.shapes import Array

ALL_VISITS = "all"
BASELINE = "volume_slope"
FEATURE_SETS = {
    "shape": "Shape",
    "volume_slope": "Volume slope",
    "shape_and_slope": "Shape and volume slope",
    "volume": "Volume and its slope",
    "differences": "Differences (Bône 2018)",
    "stacked": "Stacked pace and onset (Bône 2020)",
}


def feature_sets(effects: Sequence[pd.DataFrame]) -> dict[str, dict[str, Array]]:
    """For each feature set, its variants (s, f) to choose among, the simplest first.

    `effects` has a table for each group's model, with the same subjects in the same order. Sets that need volumes are
    absent for landmarks.
    """

    def stack(*names: str) -> Array:
        return np.column_stack([table[name] for table in effects for name in names])

    shared = [name for name in effects[0] if name.startswith("source_") and all(name in table for table in effects)]
    parameters = [np.c_[np.log(table["acceleration"]), table[["onset_age", *shared]]] for table in effects]
    shape = {"timing": stack("acceleration", "stage")}
    if shared:
        shape["timing and sources"] = np.c_[shape["timing"], stack(*shared)]
    sets = {
        "shape": shape,
        "differences": {"all": np.column_stack([own - parameters[0] for own in parameters[1:]])},
        "stacked": {"all": stack("acceleration", "onset_age")},
    }
    volume = effects[0][["volume_slope", "volume"]].to_numpy(float)
    if np.isfinite(volume).all():
        sets[BASELINE], sets["volume"] = {"all": volume[:, :1]}, {"all": volume}
        sets["shape_and_slope"] = {name: np.c_[columns, volume[:, 0]] for name, columns in shape.items()}
    return {name: sets[name] for name in FEATURE_SETS if name in sets}
