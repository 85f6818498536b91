"""For each config key, another value and the rules that must then run again. A new key needs a line in `CHANGES`."""

from typing import Any, NamedTuple

# Configs to start from. `test_every_key.py` writes their files.
COHORT = {"table": "ADNIMERGE.csv", "freesurfer": "freesurfer"}
SMALL = {"cohort": COHORT, "model": {"sources": 1}, "cofactors": ["sex"]}
SCORE = {"table": "scores.csv", "value": "memory"}
BASES = {
    "everything": SMALL
    | {
        "cross_validation": {"folds": 2},
        "classification": True,
        "validation": True,
        "forecast": True,
        "simulation": True,
        "mixtures": {"scenarios": ["separate"], "clusters": [2], "pieces": [1], "restarts": 1},
        "hgm": {"meshes": True, "volumes": True},
    },
    "plain": SMALL,
    "demo": {"demo": {"subjects": 8}, "cofactors": []},
    "t1": {"cohort": {"table": "t1.csv", "recon_all": True}, "cofactors": []},
    "registered": SMALL | {"alignment": {"affine": "builtin", "template": "template.mgz"}},
    "applied": SMALL | {"apply": {"model": "saved/{structure}/model", "classifier": "saved/{structure}/classifier"}},
    "saved_centiles": SMALL | {"centiles": {"model": "saved/{structure}/centiles"}},
    "asked": SMALL | {"questions": {"loss": {"formula": "years + (1 | subject)"}}},
    "mapped": SMALL | {"questions": {"loss": {"formula": "years + (1 | subject)", "surfaces": ["left_hippocampus"]}}},
    "atlas": SMALL | {"atlas": {"image": "template.mgz"}},
    "tables": {"cohort": {"table": "ADNIMERGE.csv"}, "structures": [], "centiles": {"measures": ["MMSE"]}},
    "trial": SMALL | {"trial": True},
    "ruptures": SMALL
    | {"mixtures": {"scenarios": ["branching"], "clusters": [2], "pieces": [3], "scores": {"memory": SCORE}}},
    "labelled": SMALL | {"mixtures": {"clusters": [2], "labels": {"column": "group", "groups": ["CN"]}}},
    "labels_table": SMALL | {"mixtures": {"clusters": [2], "labels": {"table": "labels.csv"}}},
    "slices": SMALL | {"hgm": {"preprocess": {"slice_plane": "axial"}, "validation": {"slope_sd": [1], "folds": 2}}},
    "timeline": SMALL | {"timeline": {"validation": True}},
    "events": SMALL | {"timeline": {"event": "PTMARRY", "event_age": "AGE"}},
    "one_job": SMALL | {"hgm": {"one_job": True}},
    "workbook": SMALL | {"cohort": COHORT | {"table": "sheets.xlsx", "sheet": "first"}},
}

# Rules whose jobs take long. A change may start one only if it names it, or if one of its inputs is made again.
COSTLY = ["calibrate*", "demo_cohort", "fit_*", "mesh_*", "mixture_baseline", "recon_all", "reference_shape"]
COSTLY += ["apply_*", "classification_effects", "forecast_fold", "vertex_measures", "validate_*", "timeline"]
COSTLY += ["track_subject"]
COSTLY += [f"hgm_{name}" for name in ("group", "images", "meshes", "prepare", "reference", "regress", "trial")]


class Change(NamedTuple):
    """`again` holds rules' names, apart from the report's, which follows every key."""

    value: Any
    again: str
    base: str = "everything"


TABLES = "cohort_tables"
MESHES = "reference_shape mesh_subject"
FITS = "calibrate calibrate_fold fit_mixture mixture_baseline"
GEOMETRY = f"{FITS} hgm_meshes"
STATISTICS = "cofactors cofactor_maps"
CLASSIFIERS = "classify_fold save_classifier"
HGM_STUDY = "hgm_study hgm_meshes hgm_volumes"
HGM_SOLVER = "hgm_regress hgm_group"

CHANGES = {
    "results": Change("elsewhere", f"{TABLES} {MESHES} calibrate", "plain"),
    "structures": Change(["left_hippocampus", "left_amygdala"], f"{MESHES} calibrate", "plain"),
    "labels": Change({"left_hippocampus": [17, 18]}, MESHES, "plain"),
    "scanner": Change([], "visits_table calibrate group_rates timeline", "plain"),
    "tracking": Change(True, "track_subject quality_control visits_table calibrate", "plain"),
    "maps": Change(False, "", "plain"),
    "demo.subjects": Change(9, "demo_cohort calibrate", "demo"),
    "demo.controls": Change(0.5, "demo_cohort calibrate", "demo"),
    "demo.seed": Change(2, "demo_cohort calibrate", "demo"),
    "demo.image_voxel": Change(1, "demo_cohort", "demo"),
    "questions": Change({"gain": {"formula": "age + (1 | subject)"}}, "question", "asked"),
    "questions.*.formula": Change("years * sex + (1 | subject)", "question", "asked"),
    "questions.*.outcomes": Change(["MMSE"], "question", "asked"),
    "questions.*.terms": Change(["years"], "question", "asked"),
    "questions.*.surfaces": Change(["left_hippocampus"], "question_maps", "asked"),
    "questions.*.measure": Change("thickness", "question_maps", "mapped"),
    "questions.*.smoothing": Change(0, "question_maps", "mapped"),
    "questions.*.resamples": Change(99, "question_maps", "mapped"),
    "atlas.image": Change("other_template.mgz", "named_surface", "atlas"),
    "atlas.names": Change("labels.csv", "named_surface", "atlas"),
    "atlas.space": Change("mni305", "named_surface", "atlas"),
    "centiles.measures": Change(["MMSE", "ADAS13"], "measure_centiles", "tables"),
    "centiles.covariates": Change(["education"], "measure_centiles", "tables"),
    # The cohort
    "cohort.max_unmatched": Change(0.5, "", "plain"),
    "cohort.table": Change("copy.csv", TABLES, "plain"),
    "cohort.freesurfer": Change("other_freesurfer", f"{TABLES} {MESHES}", "plain"),
    "cohort.segmentation": Change("norm.mgz", f"{TABLES} {MESHES}", "plain"),
    "cohort.stream": Change("cross_sectional", f"{TABLES} {MESHES}", "plain"),
    "cohort.columns": Change({"education": "MMSE"}, f"{TABLES} cofactors", "plain"),
    "cohort.codes": Change({"sex": {"Male": "female", "Female": "male"}}, f"{TABLES} cofactors", "plain"),
    "cohort.values": Change({"MMSE": {"missing": [29]}}, f"{TABLES} cofactors", "plain"),
    "cohort.values.*.missing": Change([29], f"{TABLES} cofactors", "plain"),
    "cohort.values.*.min": Change(20, f"{TABLES} cofactors", "plain"),
    "cohort.values.*.max": Change(29, f"{TABLES} cofactors", "plain"),
    "cohort.patterns.scan": Change("{subject}_{visit}", TABLES, "plain"),
    "cohort.patterns.path": Change("freesurfer/{subject}_{visit}/mri/aseg.mgz", f"{TABLES} {MESHES}", "plain"),
    "cohort.patterns.transform": Change(
        "freesurfer/{subject}_{visit}/mri/transforms/talairach.xfm", f"{TABLES} {MESHES}", "plain"
    ),
    "cohort.patterns.image": Change("freesurfer/{subject}_{visit}/mri/norm.mgz", f"{TABLES} hgm_images", "one_job"),
    "cohort.patterns.t1": Change("freesurfer/{subject}_{visit}/mri/aseg.mgz", f"{TABLES} recon_all", "t1"),
    "cohort.select": Change({"education": {"min": 11}}, f"{TABLES} {MESHES} calibrate", "plain"),
    "cohort.select.*.min": Change(11, f"{TABLES} {MESHES} calibrate", "plain"),
    "cohort.select.*.max": Change(15, f"{TABLES} {MESHES} calibrate", "plain"),
    "cohort.min_visits": Change(2, TABLES, "plain"),
    "cohort.recon_all.flags": Change(["-3T"], "recon_all", "t1"),
    "cohort.recon_all.threads": Change(2, "", "t1"),
    "cohort.recon_all.skip": Change(["011_S_0001/m12"], f"{TABLES} recon_all mesh_subject", "t1"),
    **{
        f"cohort.amyloid_cutoffs.{name}": Change(900, f"{TABLES} cofactors", "plain")
        for name in ("abeta", "av45", "fbb", "pib", "centiloids")
    },
    "cohort.dates": Change("day_first", TABLES, "plain"),
    "cohort.encoding": Change("latin-1", TABLES, "plain"),
    "cohort.sheet": Change("second", TABLES, "workbook"),
    # Meshes
    "meshing.triangles": Change(500, MESHES),
    "meshing.smoothing": Change(5, MESHES, "plain"),
    "meshing.decimation": Change("pymeshlab", MESHES, "plain"),
    "meshing.fragments": Change(0.1, MESHES, "plain"),
    "alignment.affine": Change("none", MESHES, "plain"),
    "alignment.template": Change("other_template.mgz", MESHES, "registered"),
    "alignment.matrices": Change("ras", MESHES, "plain"),
    "alignment.reference": Change("reference.vtk", MESHES, "plain"),
    "alignment.to_reference": Change(False, MESHES, "plain"),
    "alignment.within_subject": Change("rigid", MESHES, "plain"),
    "alignment.correspondence": Change(True, MESHES, "plain"),
    "alignment.scale": Change(True, MESHES, "plain"),
    "quality.threshold": Change(3, "quality_control calibrate", "plain"),
    "quality.set_aside": Change(["flipped"], "quality_control calibrate", "plain"),
    "quality.max_set_aside": Change(0.5, "visits_table", "plain"),
    "quality.exclude": Change(["011_S_0001"], "mesh_subject quality_control calibrate", "plain"),
    "quality.keep": Change(["011_S_0001"], "quality_control calibrate", "plain"),
    # The model
    "model.sources": Change(2, FITS),
    "model.metric": Change("varifold", GEOMETRY),
    "model.metric_width": Change(3, GEOMETRY),
    "model.deformation_width": Change(8, GEOMETRY),
    "model.control_point_spacing": Change(6, GEOMETRY),
    "model.reference_age": Change(70, FITS),
    "model.noise": Change("independent", FITS),
    "model.algorithm": Change("bone2018", "calibrate", "plain"),
    "model.method": Change("papers", "calibrate", "plain"),
    "model.tempering": Change(False, "calibrate fit_mixture fit_score_mixture mixture_baseline", "ruptures"),
    "model.max_iterations": Change(5, FITS),
    "model.seed": Change(1, FITS),
    "model.backend": Change("torch", f"{GEOMETRY} classification_effects validate_fold forecast_fold"),
    "apply.model": Change("other/{structure}/model", f"apply_model {MESHES}", "applied"),
    "apply.classifier": Change("other/{structure}/classifier", "apply_classifier", "applied"),
    "apply.threshold": Change(3, "apply_model apply_classifier", "applied"),
    # Statistics
    "cofactors": Change(["education"], f"{STATISTICS} timeline"),
    "statistics.confounders": Change(["education"], STATISTICS, "plain"),
    "statistics.categorical": Change(["sex"], STATISTICS, "plain"),
    "statistics.reference_levels": Change({"sex": "male"}, STATISTICS, "plain"),
    "statistics.mutual_adjustment": Change(False, STATISTICS, "plain"),
    "statistics.max_missing": Change(0.1, STATISTICS, "plain"),
    "statistics.permutations": Change(199, STATISTICS, "plain"),
    "statistics.seed": Change(1, STATISTICS, "plain"),
    # Studies
    "cross_validation.folds": Change(3, "assign_folds calibrate_fold"),
    "cross_validation.seed": Change(1, "assign_folds calibrate_fold"),
    "classification.by": Change("sex", "assign_folds calibrate_fold"),
    "classification.groups": Change(["converter", "CN"], "assign_folds calibrate_fold"),
    "classification.visits": Change([1], "classification_effects"),
    "classification.classifiers": Change(["logistic"], CLASSIFIERS),
    "classification.shuffle": Change(True, "assign_folds calibrate_fold"),
    "classification.save": Change(False, ""),
    "validation": Change(True, "assign_folds calibrate_fold validate_fold", "plain"),
    "forecast.horizons": Change([1], "forecast_fold"),
    "simulation.subjects": Change(5, "simulate"),
    "simulation.by": Change("group", "simulate"),
    "simulation.schedule": Change([0, 1], "simulate"),
    "simulation.noise": Change(True, "simulate"),
    "simulation.seed": Change(1, "simulate"),
    "centiles.by": Change("second_opinion", "centiles", "saved_centiles"),
    "centiles.controls": Change(["CN", "converter"], "centiles", "saved_centiles"),
    "centiles.model": Change("other/{structure}/centiles", "centiles", "saved_centiles"),
    "centiles.adapt": Change(True, "centiles", "saved_centiles"),
    "centiles.subjects": Change(["011_S_0001"], "", "saved_centiles"),
    "trial.entry": Change({"sex": "male"}, "plan_trial", "trial"),
    "trial.entry.*.min": Change(60, "plan_trial", "trial"),
    "trial.entry.*.max": Change(80, "plan_trial", "trial"),
    "trial.visits": Change([0, 1], "plan_trial", "trial"),
    "trial.dropout": Change(0.2, "plan_trial", "trial"),
    "trial.slowing": Change(0.3, "plan_trial", "trial"),
    "trial.power": Change(0.9, "plan_trial", "trial"),
    "trial.alpha": Change(0.01, "plan_trial", "trial"),
    "trial.enrol": Change(1, "plan_trial", "trial"),
    "trial.scores": Change(["MMSE"], "plan_trial", "trial"),
    "trial.stage": Change(False, "plan_trial", "trial"),
    "trial.folds": Change(2, "plan_trial", "trial"),
    "trial.seed": Change(1, "plan_trial", "trial"),
    # The timeline
    "timeline.scores": Change(["MMSE"], "timeline validate_timeline", "timeline"),
    "timeline.horizons": Change([1], "timeline validate_timeline", "timeline"),
    "timeline.subtypes": Change([1, 2], "timeline validate_timeline", "timeline"),
    "timeline.shape": Change(False, "timeline validate_timeline", "timeline"),
    "timeline.seed": Change(1, "timeline validate_timeline", "timeline"),
    "timeline.event": Change("PTGENDER", "timeline", "events"),
    "timeline.event_age": Change("PTEDUCAT", "timeline", "events"),
    "timeline.after_event": Change("keep", "timeline", "events"),
    "timeline.meshes": Change(True, "timeline", "plain"),
    "timeline.saved": Change("saved/timeline", "timeline", "plain"),
    "timeline.validation.folds": Change(3, "validate_timeline", "timeline"),
    "timeline.validation.history": Change(1, "validate_timeline", "timeline"),
    # Mixtures
    "mixtures.scenarios": Change(["pace"], "fit_mixture choose_mixture"),
    "mixtures.clusters": Change([3], "fit_mixture mixture_baseline"),
    "mixtures.pieces": Change([2], "fit_mixture"),
    "mixtures.restarts": Change(2, "fit_mixture"),
    "mixtures.shared_pieces": Change(2, "fit_mixture fit_score_mixture", "ruptures"),
    "mixtures.steady": Change([1], "fit_mixture", "ruptures"),
    "mixtures.labels.table": Change("other_labels.csv", "fit_mixture", "labels_table"),
    "mixtures.labels.column": Change("second_opinion", "fit_mixture", "labelled"),
    "mixtures.labels.groups": Change(["converter"], "fit_mixture", "labelled"),
    "mixtures.compare": Change("sex", "choose_mixture"),
    "mixtures.baseline": Change(False, "choose_mixture"),
    "mixtures.structures": Change([], "", "ruptures"),
    "mixtures.scores": Change({"memory": SCORE}, "fit_score_mixture"),
    "mixtures.scores.*.table": Change("other_scores.csv", "fit_score_mixture", "ruptures"),
    "mixtures.scores.*.value": Change("speech", "fit_score_mixture", "ruptures"),
    "mixtures.scores.*.time": Change("year", "fit_score_mixture", "ruptures"),
    "mixtures.scores.*.subject": Change("patient", "fit_score_mixture", "ruptures"),
    "mixtures.scores.*.compare": Change("outcome", "choose_mixture", "ruptures"),
    # Hierarchical geodesic models
    "hgm.images": Change(False, ""),
    "hgm.meshes": Change(True, "hgm_meshes", "one_job"),
    "hgm.volumes": Change(True, "hgm_volumes", "one_job"),
    "hgm.visits": Change("images.csv", "hgm_study hgm_images", "one_job"),
    "hgm.group_by": Change("sex", HGM_STUDY),
    "hgm.groups": Change(["CN"], HGM_STUDY),
    "hgm.preprocess.reference": Change("template.mgz", "hgm_reference hgm_prepare"),
    "hgm.preprocess.between": Change("rigid", "hgm_reference hgm_prepare"),
    "hgm.preprocess.within": Change("none", "hgm_prepare"),
    "hgm.preprocess.normalize": Change(False, "hgm_prepare", "slices"),
    "hgm.preprocess.spacing": Change(3, "hgm_prepare", "slices"),
    "hgm.preprocess.crop": Change([0, 50, 0, 50, 0, 50], "hgm_prepare", "slices"),
    "hgm.preprocess.slice_plane": Change("coronal", "hgm_prepare", "slices"),
    "hgm.preprocess.slice_position": Change(5, "hgm_prepare", "slices"),
    "hgm.noise_sd": Change(0.5, HGM_SOLVER),
    "hgm.intercept_sd": Change(0.5, "hgm_trial hgm_group", "slices"),
    "hgm.slope_sd": Change(0.5, "hgm_group hgm_meshes"),
    "hgm.reference_age": Change(70, "hgm_group hgm_meshes hgm_volumes"),
    "hgm.time_span": Change(10, "hgm_group hgm_meshes"),
    **{
        f"hgm.{name}": Change(2, HGM_SOLVER, "slices")
        for name in ("wavelength", "laplacian", "divergence", "identity", "power")
    },
    "hgm.levels": Change([1], HGM_SOLVER, "slices"),
    "hgm.steps": Change(4, HGM_SOLVER, "slices"),
    "hgm.device": Change("cuda", HGM_SOLVER, "slices"),
    "hgm.iterations": Change(5, f"{HGM_SOLVER} hgm_meshes"),
    "hgm.tolerance": Change(0.1, f"{HGM_SOLVER} hgm_meshes"),
    "hgm.batch": Change(2, "hgm_trial hgm_group", "slices"),
    "hgm.one_job": Change(True, "hgm_images"),
    "hgm.processes": Change(2, "", "one_job"),
    "hgm.validation.slope_sd": Change([1, 2], "hgm_trial hgm_validation hgm_group", "slices"),
    "hgm.validation.folds": Change(3, "hgm_trial hgm_validation", "slices"),
    "hgm.validation.groups": Change(["CN"], "hgm_trial hgm_validation", "slices"),
    "hgm.permutations": Change(99, "hgm_summary hgm_meshes hgm_volumes"),
    "hgm.seed": Change(1, "hgm_trial hgm_summary", "slices"),
    # Presentation and machines
    "report.title": Change("Another", ""),
    "report.subject_series": Change(True, "trajectories", "plain"),
    "slurm.gpu": Change(True, ""),
    "slurm.gpu_model": Change("a100", "", "plain"),
    "slurm.gpu_partition": Change("gpu", "", "plain"),
}
