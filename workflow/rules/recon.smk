"""Optional: FreeSurfer's recon-all on a cohort of T1 images. The meshing rules ask for its files like any others."""

import json
from dataclasses import asdict

RECON = None
if "recon_all" in SETTINGS.get("cohort", {}):
    from longshape.cohort.planned import PRODUCTS, recon_options
    from longshape.preprocess.recon import plan_stages

    RECON = recon_options(SETTINGS["cohort"])

if RECON:
    RECON_FOLDER = (RESULTS / "cohort" / "freesurfer").absolute()
    with reported():
        RECON_STAGES = plan_stages(SETTINGS["cohort"], RECON["longitudinal"])
    SETTINGS["cohort"]["recon_folder"] = str(RECON_FOLDER)  # the later rules see segmentations, not T1 images

    rule recon_all:
        input:
            t1=lambda wildcards: RECON_STAGES[wildcards.name].t1 or [],
            earlier=lambda wildcards: [
                RECON_FOLDER / name / PRODUCTS["path"] for name in RECON_STAGES[wildcards.name].needs
            ],
        output:
            [RECON_FOLDER / "{name}" / file for file in PRODUCTS.values()],
        log:
            LOGS / "recon_all" / "{name}.log",
        wildcard_constraints:
            name=r"sub-[A-Za-z0-9_.-]+",
        params:
            stage=lambda wildcards: json.dumps(asdict(RECON_STAGES[wildcards.name])),
            folder=lambda wildcards, output: str(Path(output[0]).parents[2]),
            flags=lambda wildcards: RECON["flags"],
        threads: RECON["threads"]
        resources:
            mem_mb=26000,
            runtime=1440,
        conda:
            ENVIRONMENT
        script:
            "../scripts/recon_all.py"
