"""Damaged caches, full disks and users without a name."""

import errno
import getpass
import importlib.util
import os
import pickle
import pwd
import sys
import tempfile
from pathlib import Path

import pytest

from longshape.core.cache import cache_folder
from longshape.core.errors import StorageError, reported
from longshape.core.user import settle_user
from longshape.io.atomic import atomic_file, atomic_folder, write_text
from longshape.kernels import compiler


def no_room(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes the same kernel anew, as another process would, with its cache in `tmp_path`."""
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(compiler, "_kernel_folder", lambda: tmp_path / "cache")
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, "doubling", module)
    return lambda: compiler.kernel(module.double)


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_kernel_that_was_cut_short_is_compiled_and_stored_again(fresh_kernel, tmp_path, damaged):
    fresh_kernel()(1)
    (path,) = tmp_path.rglob(damaged)
    os.truncate(path, path.stat().st_size // 2)
    second, third = fresh_kernel(), fresh_kernel()
    assert second(2) == 4 and not second.stats.cache_hits
    assert third(3) == 6 and third.stats.cache_hits


def test_a_full_cache_is_done_without(fresh_kernel, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", no_room)
    assert fresh_kernel()(2) == 4
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_full_disk_is_named_and_keeps_the_earlier_result(tmp_path, capsys):
    write_text(tmp_path / "model/table.tsv", "earlier")
    with pytest.raises(SystemExit), reported(), atomic_folder(tmp_path / "model") as scratch:
        write_text(scratch / "summary.json", "new")
        with atomic_file(scratch / "table.tsv") as file:
            file.write_text("half")
            no_room()
    assert f"error: {tmp_path / 'model'}: the disk is full. Make room" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["earlier"]


def test_a_closed_input_is_not_blamed_on_the_output(tmp_path, capsys):
    with pytest.raises(SystemExit), reported(), atomic_folder(tmp_path / "model"):
        raise PermissionError(errno.EACCES, "Permission denied", str(tmp_path / "scan.mgz"))
    assert "scan.mgz: permission is denied" in capsys.readouterr().err


def test_a_storage_error_crosses_processes():
    error = StorageError(errno.EDQUOT, "results")
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_a_fault_of_the_program_leaves_its_traceback_in_the_log(tmp_path):
    with pytest.raises(KeyError), reported(tmp_path / "job.log"):
        raise KeyError("age")
    assert (tmp_path / "job.log").read_text().endswith("KeyError: 'age'\n")


def test_a_user_without_name_or_home_gets_both(tmp_path, monkeypatch):
    def unknown(uid):
        raise KeyError(uid)

    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(pwd, "getpwuid", unknown)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert cache_folder("kernels").is_relative_to(tmp_path / f"longshape-{os.getuid()}")
    settle_user()
    assert getpass.getuser() == f"user{os.getuid()}"
    assert [Path.home()] == list(tmp_path.iterdir())
