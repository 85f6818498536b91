"""The one reader of stored files: stable names, and the chain of migrations."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from project import ROOT

from longshape.core.errors import InputError
from longshape.hgm.storage import hgm_format
from longshape.io.records import Format, Record, adding
from longshape.models.storage import MODEL_FORMAT

RELEASED = ROOT / "tests" / "stored" / "format_1"


@dataclass
class Before:
    values: np.ndarray


@dataclass
class After:
    millimetres: np.ndarray
    unit: str


def to_millimetres(content):
    return [
        Record(item.name, {"millimetres": 10 * item.fields["values"], "unit": item.fields["unit"]}) for item in content
    ]


FIRST = Format("lengths", {"Lengths": Before})
THIRD = Format("lengths", {"Lengths": After}, [adding({"Lengths": {"unit": "mm"}}), to_millimetres])


def test_a_renamed_class_opens_its_files_through_each_migration_once(tmp_path):
    FIRST.save(tmp_path / "old.npz", [Before(np.arange(3.0))])
    THIRD.save(tmp_path / "new.npz", THIRD.load(tmp_path / "old.npz"))
    (found,) = THIRD.load(tmp_path / "new.npz")
    assert (found.millimetres.tolist(), found.unit) == ([0, 10, 20], "mm")
    with pytest.raises(InputError, match=r"new\.npz.*format 3.*up to 1.*Upgrade"):
        FIRST.load(tmp_path / "new.npz")


def test_a_released_model_passes_through_the_whole_chain_in_order():
    def widen(content):
        content.fields["deformation_width"] += 1
        return content

    def double(content):
        content.fields["deformation_width"] *= 2
        return content

    path = RELEASED / "model" / "model.npz"
    later = replace(MODEL_FORMAT, migrations=[*MODEL_FORMAT.migrations, widen, double])
    assert later.load(path).deformation_width == 2 * (MODEL_FORMAT.load(path).deformation_width + 1)


def test_a_released_geodesic_is_migrated_whole(tmp_path):
    stored = hgm_format("image geodesic")
    stored.save(tmp_path / "again.npz", stored.load(RELEASED / "image_geodesic.npz"))
    found = stored.load(tmp_path / "again.npz")
    with np.load(RELEASED / "image_geodesic.npz") as released:
        header = json.loads(str(released["header"]))
        assert found["header"] | {"kind": "image geodesic", "version": 1} == header
        assert set(found["arrays"]) == set(released) - {"header"}
        for name, array in found["arrays"].items():
            np.testing.assert_array_equal(array, released[name])


def test_a_file_of_another_kind_is_named():
    with pytest.raises(InputError, match=r"model\.npz.*`shape model`, not `lengths`"):
        FIRST.load(RELEASED / "model" / "model.npz")
