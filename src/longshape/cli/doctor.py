"""`longshape doctor`."""

import argparse
from typing import Any


def register(commands: Any) -> None:
    parser = commands.add_parser("doctor", help="check this machine, and name the remedy for what is missing")
    parser.set_defaults(run=_doctor)


def _doctor(options: argparse.Namespace) -> int:
    from longshape.pipeline.doctor import CHECKS

    problems = 0
    for name, check in CHECKS.items():
        status, detail, remedy = check()
        problems += status == "problem"
        print(f"{status:8}{name:14}{detail}" + (f"\n{'':22}{remedy}." if remedy else ""), flush=True)
    print(f"Problems that stop the main job: {problems}." if problems else "The main job can run here.")
    return int(problems > 0)
