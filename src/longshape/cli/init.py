"""`longshape init`."""

import argparse
import json
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.io.atomic import write_text

_DEMO = """\
# The demo: a synthetic cohort with planted effects. For your own, replace `demo` with:
#   cohort:
#     table: /data/ADNIMERGE.csv
#     freesurfer: /data/freesurfer
demo:
  subjects: 40
  controls: 0.3
  seed: 1
"""
_REST = """\
structures: [left_hippocampus] # any aseg structures, by name
model:
  sources: 4 # modes of shape variability
# cofactors: [sex, apoe4, education] # columns of the table to test
results: results
"""


def register(commands: Any) -> None:
    parser = commands.add_parser("init", help="make a study folder, with a config and a SLURM profile")
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--table", type=Path, help="your cohort's table; without it the study is the synthetic demo")
    parser.add_argument("--freesurfer", type=Path, metavar="DIR", help="its SUBJECTS_DIR")
    parser.set_defaults(run=_init)


def _cohort(table: Path | None, freesurfer: Path | None) -> str:
    if table is None:
        if freesurfer is not None:
            raise InputError("--freesurfer needs the cohort's table", "Add --table")
        return _DEMO
    if not table.is_file():
        raise InputError("the table does not exist", "Check the path", file=table)
    if freesurfer is not None and not freesurfer.is_dir():
        raise InputError("the FreeSurfer folder does not exist", "Check the path", file=freesurfer)
    paths = {key: str(path.absolute()) for key, path in (("table", table), ("freesurfer", freesurfer)) if path}
    return "cohort:\n" + "".join(f"  {key}: {json.dumps(path, ensure_ascii=False)}\n" for key, path in paths.items())


def _init(options: argparse.Namespace) -> None:
    import shlex

    from longshape.core.config import workflow_folder

    config, profile = options.folder / "config" / "config.yaml", Path("profiles", "slurm", "config.yaml")
    text = _cohort(options.table, options.freesurfer) + _REST
    try:
        if config.exists():
            raise InputError("a study is already here", "Edit this file, or give another folder", file=config)
        if not (options.folder / profile).exists():
            write_text(options.folder / profile, (workflow_folder() / profile).read_text(encoding="utf-8"))
        write_text(config, text)
    except OSError as error:
        raise InputError(f"cannot write here ({error.strerror})", "Give another folder", file=options.folder) from error
    print(f"Wrote {config}. Now:\n  cd {shlex.quote(str(options.folder))}\n  longshape run --cores 2")
