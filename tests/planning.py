"""Plans of the workflow, and results that only seem to have been made. Each takes a fork, which spares the imports."""

import contextlib
import gc
import io
import itertools
import json
import multiprocessing
import os
import sys
import traceback
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml
from project import ROOT
from snakemake.api import SnakemakeApi
from snakemake.io import is_flagged
from snakemake.settings.enums import Quietness
from snakemake.settings.types import ConfigSettings, DAGSettings, OutputSettings, ResourceSettings
from studies import recons, write

from longshape.analysis.centiles.saved import NORMS_FILE
from longshape.analysis.prediction.saved_files import CLASSIFIER_FILE, MODEL_FILES, PREPROCESSING
from longshape.core.config import load_config
from longshape.preprocess.plan import Plan
from longshape.timeline.requirements import FILE as TIMELINE_FILE

SUBJECTS = [f"011_S_{number:04}" for number in range(1, 61)]
VISITS = {"bl": 0.0, "m12": 1.0, "m60": 5.0}


class Planned(NamedTuple):
    """The rules that have a job to run, and those among them with a reason other than an earlier job."""

    rules: set
    first: set


def cohort_table(count=60):
    """A synthetic ADNIMERGE, in which every other subject converts."""
    rows = []
    for (number, subject), (visit, years) in itertools.product(enumerate(SUBJECTS[:count]), VISITS.items()):
        ill = number % 2
        row = {"PTID": subject, "VISCODE": visit, "AGE": 62 + number / 3, "Years_bl": years, "SITE": 1 + number % 3}
        row |= {"DX_bl": "LMCI" if ill else "CN", "DX": ("Dementia" if years else "MCI") if ill else "CN"}
        row |= {
            "PTGENDER": "Male" if number % 4 < 2 else "Female",
            "PTEDUCAT": 10 + number % 7,
            "APOE4": number % 5 % 3,
        }
        row |= {"PTMARRY": "Married" if number % 11 < 6 else "Widowed", "ABETA": 500 + 100 * (number % 9)}
        row |= {"second_opinion": "AD" if number % 3 else "CN"}
        change = ill * years + number % 4
        rows.append(row | {"MMSE": 30 - change, "ADAS13": 8 + 3 * change, "CDRSB": change, "FLDSTRENG": "3 Tesla MRI"})
    return pd.DataFrame(rows)


def write_cohort(table, freesurfer, count=60):
    """The table, and a SUBJECTS_DIR of empty files in both streams."""
    write(table, cohort_table(count).to_csv(index=False))
    for subject, visit in itertools.product(SUBJECTS[:count], VISITS):
        recons(freesurfer, f"{subject}_{visit}", f"{subject}_{visit}.long.{subject}")


def write_saved(folder, structure):
    """What planning reads of the results of an earlier study."""
    visits = pd.DataFrame([{"subject": "s", "visit": "v", "age": 70, "path": "a.mgz", "transform": "a.xfm"}])
    record = Plan(load_config({"structures": [structure]}), visits.assign(image="", shared_space=False)).record(
        structure
    )
    for kind, name in itertools.product(["model", "classifier"], [*MODEL_FILES, *PREPROCESSING, CLASSIFIER_FILE]):
        write(folder / structure / kind / name, json.dumps(record))
    write(folder / structure / "centiles" / NORMS_FILE)
    write(folder / "timeline" / TIMELINE_FILE)


def planned(folder, config, targets=(), snakefile=ROOT / "workflow/Snakefile"):
    """What a run in `folder` would do."""
    return _forked(folder, config, targets, snakefile, _plan)


def pretend_to_run(folder, config, targets=(), snakefile=ROOT / "workflow/Snakefile"):
    """Leave empty results, recorded as a run would have. An HGM's study is that of the folder's ADNIMERGE.csv."""
    while _forked(folder, config, targets, snakefile, _pretend):
        pass


def _plan(dag):
    jobs = [job for job in dag.needrun_jobs() if job.output]
    own_reason = [job for job in jobs if not any(map(dag.needrun, dag.job_dependencies(job)))]
    return Planned({job.rule.name for job in jobs}, {job.rule.name for job in own_reason})


def _pretend(dag):
    """Returns whether a checkpoint has left more to plan."""
    for job in itertools.chain.from_iterable(dag.toposorted()):
        if not dag.needrun(job):
            continue
        for file in job.output:
            is_folder = is_flagged(file, "directory")
            write(Path(file, ".snakemake_timestamp") if is_folder else Path(file))
        if job.is_checkpoint:
            study = pd.read_csv("ADNIMERGE.csv").assign(age=lambda table: table["AGE"] + table["Years_bl"])
            study = study.assign(subject=study["PTID"], group=study["DX_bl"].replace("LMCI", "converter"))
            study[["subject", "age", "group"]].to_csv(job.output[0], sep="\t", index=False)
        dag.workflow.iocache.deactivate()
        dag.workflow.async_run(dag.workflow.persistence.finished(job))
        if job.is_checkpoint:
            return True
    return False


def _forked(folder, config, targets, snakefile, action):
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    context = multiprocessing.get_context("fork")
    outlet, inlet = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(inlet, folder, targets, snakefile, action))
    child.start()
    inlet.close()
    failure, outcome, modules = outlet.recv()
    child.join()
    assert not failure, failure
    for name in sorted(modules - set(sys.modules)):  # so that the next fork has them
        with contextlib.suppress(ImportError):
            __import__(name)
    return outcome


def _child(inlet, folder, targets, snakefile, action):
    gc.disable()  # a collection would copy all the parent's memory
    os.chdir(folder)
    quiet = OutputSettings(quiet={Quietness.RULES, Quietness.PROGRESS}, dryrun=True)
    try:
        with contextlib.redirect_stderr(io.StringIO()) as said, SnakemakeApi(quiet) as api:
            settings = ConfigSettings(configfiles=[folder / "study.yaml"])
            workflow = api.workflow(ResourceSettings(cores=1), settings, snakefile=snakefile)
            workflow.dag(DAGSettings(targets=set(targets))).execute_workflow(executor="dryrun")
            outcome = action(workflow._workflow.dag)
        inlet.send(("", outcome, set(sys.modules)))
    except BaseException:
        inlet.send((said.getvalue() + traceback.format_exc(), None, set()))
