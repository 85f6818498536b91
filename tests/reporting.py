"""Results folders made from a known synthetic model, with no calibration, and cohorts of cofactors."""

import numpy as np
import pandas as pd
from synthetic import cohort

import longshape
from longshape.analysis.statistics.cofactors import write_cofactor_tests
from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import write_maps
from longshape.analysis.surfaces.files import write_surface_folder
from longshape.analysis.surfaces.measures import carried_template, measure
from longshape.analysis.surfaces.standard import study_surface
from longshape.analysis.surfaces.vertices import FILE, VertexMeasures, measure_vertices
from longshape.core.config import load_config
from longshape.estimation.calibration import describe
from longshape.io.atomic import write_json
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.storage import save_model
from longshape.pipeline.provenance import versions
from longshape.report.trajectories import write_trajectories

STRUCTURE = "left_hippocampus"
MARKUP = "<b>a</b></script>$x^$"  # a subject's ID that HTML and Matplotlib would both misread


def people(count, rng):
    """A table of subjects whose cofactors are correlated: women have had more education."""
    female = rng.permutation(count) < 0.4 * count
    dose = rng.permutation(np.resize([0, 0, 1, 1, 2], count))
    baseline = rng.normal(72, 5, count)
    return pd.DataFrame(
        {
            "subject": [f"s{index:03d}" for index in range(count)],
            "baseline_age": baseline,
            "sex": np.where(female, "female", "male"),
            "apoe4": np.where(dose > 0, "carrier", "non-carrier"),
            "apoe4_dose": dose,
            "education": rng.normal(14, 2, count).round() + 3 * female,
            "age_at_diagnosis": baseline + rng.uniform(0, 4, count),
        }
    )


def measured(model, individuals, data, weights=None):
    """The vertex measures and the subjects' measures of shapes that have the vertices of the model's template."""
    surface = study_surface("shape", model.template)
    vertices = measure_vertices(surface, data, corresponding=True) if surface else VertexMeasures.none("shape")
    template = carried_template(model, vertices.surface, corresponding=True)
    return vertices, measure(model, individuals, data, vertices.displacement, template, weights)


def write_results(results, model, jitter=0.01, **config):
    """Every file that the report reads, for 16 subjects; the faster half are at one site. Returns the config."""
    data, _ = cohort(model, 16, 3, jitter)
    names = [MARKUP, *data.subjects[1:]]
    data = Dataset.of(zip(np.array(names)[data.owners], data.ages, data.shapes, strict=True))
    folder = results / STRUCTURE
    fitted = longshape.personalize(model, data, folder / "model", threads=1).individuals
    save_model(model, folder / "model")
    settings = {"algorithm": "bone2020", "noise": "shared", "seed": 7}
    summary = {"converged": False, "iterations": 3, "seconds": 1.0, "warnings": ["It had not converged."]}
    summary |= {"subjects": 16, "visits": 48, "settings": settings, "versions": versions()}
    write_json(folder / "model/summary.json", describe(model) | summary)
    trace = pd.DataFrame({"phase": ["approach", "burn-in", "burn-in"], "log_likelihood": [-9.0, -5, -4]})
    write_table(folder / "model/trace.tsv", trace)

    fast = fitted["acceleration"] > fitted["acceleration"].median()
    subjects = people(16, np.random.default_rng(0)).assign(subject=names, site=np.where(fast, "<i>north", "$a$"))
    write_table(results / "cohort/subjects.tsv", subjects)
    write_table(
        results / "cohort/visits.tsv", pd.DataFrame({"subject": np.array(names)[data.owners], "age": data.ages})
    )
    write_table(results / "cohort/problems.tsv", pd.DataFrame(columns=["subject", "visit", "severity", "message"]))

    config = load_config({"demo": {}, "cofactors": ["site", "education"], "statistics": {"permutations": 99}} | config)
    choices, table = Choices.of(config), results / "cohort/subjects.tsv"
    outputs = folder / "cofactors.tsv", folder / "cofactors.json"
    write_cofactor_tests(folder / "model/individuals.tsv", table, choices, *outputs)
    for measures, name in zip(measured(model, fitted, data), (FILE, "surface_measures.npz"), strict=True):
        measures.save(folder / name)
    write_surface_folder(folder / FILE, None, folder / "surface")
    write_maps(folder / "model", folder / "surface_measures.npz", table, choices, folder / "maps", folder / "surface")
    write_trajectories(folder / "model", folder / "trajectories", config["report"]["subject_series"])
    return config
