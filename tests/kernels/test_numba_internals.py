"""What the kernels assume of Numba's private parts. tests/core/test_awkward_machines.py tries the cache itself."""

import re
import runpy

import numba
from project import ROOT

from longshape.kernels import internals


def double(x):
    return 2 * x


def test_this_numba_has_all_that_is_assumed(tmp_path):
    assert len(internals.NO_WRAPPERS) == len(internals.INLINED_UNCOUNTED) == 2
    internals.cache_in(tmp_path, compiled := numba.njit(double), double)
    assert compiled(2) == 4 and list(tmp_path.rglob("*.nbi"))


def test_a_kernel_runs_without_them(tmp_path, monkeypatch):
    with monkeypatch.context() as hidden:
        hidden.delattr("numba.core.caching.FunctionCache")
        hidden.delattr("numba.core.cpu.CPUTargetOptions")
        bare = runpy.run_path(internals.__file__)
    assert bare["NO_WRAPPERS"] == bare["INLINED_UNCOUNTED"] == {}
    bare["cache_in"](tmp_path, compiled := numba.njit(double), double)
    assert compiled(2) == 4 and not list(tmp_path.rglob("*.nbi"))


def test_no_other_module_reaches_into_numba():
    reaching = [
        p for p in (ROOT / "src").rglob("*.py") if re.search(r"numba\.(core|config)|_nrt", p.read_text("utf-8"))
    ]
    assert reaching == [ROOT / "src/longshape/kernels/internals.py"]
