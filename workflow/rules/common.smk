"""What every stage shares: the checked settings, the results folder and the list of targets."""

from pathlib import Path

from longshape.core.config import load_config, workflow_folder
from longshape.core.errors import reported
from longshape.pipeline.supervision import supervise

CONFIG_FILES = [str(path) for path in workflow.overwrite_configfiles]

# The default config applies only when no other is given, so the demo's settings never leak into a cohort.
if not CONFIG_FILES and "cohort" not in config and Path("config/config.yaml").exists():
    CONFIG_FILES = ["config/config.yaml"]

    configfile: "config/config.yaml"


with reported():
    SETTINGS = load_config(config, ", ".join(CONFIG_FILES) or "config")

RESULTS = Path(SETTINGS["results"])
LOGS = RESULTS / "logs"
BACKEND = SETTINGS["model"].get("backend", "auto")
ENVIRONMENT = str(workflow_folder().parent / "envs" / "longshape.yaml")

SUPERVISOR = supervise(workflow, RESULTS)

# Each stage adds the files that the config asks of it; the report waits for them all.
TARGETS = []
