import html
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from nibabel.freesurfer import read_geometry, read_morph_data
from PIL import Image
from reporting import STRUCTURE, write_results
from synthetic import blob_model, cohort, ellipsoid, star_model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkPolyDataReader

import longshape
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.core.shapes import enclosed_volume
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.report.blocks import Explorer, Figure, Section
from longshape.report.page import collect, render
from longshape.report.plan import require_subjects
from longshape.report.render import Panel, gallery, views
from longshape.report.style import STYLE
from longshape.report.tables import cells
from longshape.report.trajectories import volume_curves


def test_the_summary_has_findings_then_warnings_and_the_methods_name_the_settings(reported_results):
    body = re.search(r"(?s)<main>(.*)</main>", (reported_results / "report.html").read_text(encoding="utf-8"))[1]
    text = " ".join(html.unescape(re.sub(r"(?s)<script.*?</script>|<[^>]*>", "", body)).split())
    parts = [
        "Synthetic data.",
        "when site is <i>north rather than $a$",
        "It had not converged.",
        "Results by structure",
        "The synthetic cohort has 16 subjects and 48 visits",
        f"longshape {longshape.__version__}",
        "2 sources, 6 control points, a deformation kernel of width 10 mm",
        "(seed 7) had not converged",
        "International Journal of Computer Vision",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places) and "changes faster" in text and not re.search(r"\bnan\b", text)


def test_every_figure_is_also_a_png_and_an_svg(reported_results):
    links = re.findall(r'href="(figures/[^"]+)"', (reported_results / "report.html").read_text(encoding="utf-8"))
    assert {reported_results / link for link in links} == set((reported_results / "figures").iterdir())
    for name in "progression", "modes", "alignment", "convergence", "cofactor_effects", "map_change":
        with Image.open(reported_results / f"figures/{STRUCTURE}_{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 5
        assert (
            "synthetic data"
            in ElementTree.parse(reported_results / f"figures/{STRUCTURE}_{name}.svg").getroot().itertext()
        )


def test_time_series_hold_the_models_shapes(reported_results):
    folder, model = reported_results / STRUCTURE / "trajectories", blob_model()
    own = read_result(folder.parent / "model/individuals.tsv").iloc[0]
    (subject,) = folder.glob("subjects/*.pvd")
    for path, individual in (folder / "mean.pvd", {}), (folder / "source_2_low.pvd", {"source_2": -2}), (subject, own):
        frames = ElementTree.parse(path).findall("Collection/DataSet")[::5]
        expected = longshape.predict(model, [float(frame.get("timestep")) for frame in frames], individual)
        found = [read_shape(path.parent / frame.get("file")).points for frame in frames]
        np.testing.assert_allclose(found, [shape.points for shape in expected], atol=5e-3)
    with pytest.raises(InputError, match=r"subject b: `report\.subject_series`"):
        require_subjects(["a", "b"], ["a"])


def test_maps_read_back_through_vtk_and_nibabel(reported_results):
    folder, reader = reported_results / STRUCTURE / "maps", vtkPolyDataReader()
    reader.SetFileName(str(folder / "template.vtk"))
    reader.Update()
    table = read_result(folder / "vertices.tsv").query("map == 'change_site_i_north'")
    fields = {"change_per_year": read_result(folder / "change.tsv")["change_per_year"]}
    fields["change_site_i_north.sig"] = -np.log10(table["p_corrected"]) * np.sign(table["effect"])
    for name, expected in fields.items():
        np.testing.assert_allclose(vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(name)), expected)
        np.testing.assert_allclose(read_morph_data(folder / f"freeview/template.surf.{name}"), expected, rtol=1e-6)
    assert (fields["change_per_year"] < 0).all()
    np.testing.assert_allclose(
        read_geometry(folder / "freeview/template.surf")[0], blob_model().template.points, atol=1e-5
    )


def test_volume_intervals_cover_the_true_course():
    model = star_model(points=16)
    data, truth = cohort(model, 150, 3)
    result = longshape.personalize(model, data, threads=1)
    curves = volume_curves(model, result.individuals, result.fitted_visits())
    true = truth.set_index("subject").loc[curves["subject"], ["acceleration", "onset_age", "source_1", "source_2"]]
    volumes = enclosed_volume(model.points(true.to_numpy(), curves["age"].to_numpy()), model.cells)
    assert 0.9 < ((curves["volume_low"] < volumes) & (volumes < curves["volume_high"])).mean() < 0.99


@pytest.mark.parametrize("landmarks", [False, True])
def test_outlines_and_landmarks_have_a_report(tmp_path, landmarks):
    model = star_model(sources=int(not landmarks), points=12)
    model = replace(model, cells=np.empty((0, 2), int)) if landmarks else model
    config = write_results(tmp_path, model, cofactors=[] if landmarks else ["apoe4_dose"])
    with matplotlib.rc_context(STYLE):
        sections = list(collect(tmp_path, config))
    blocks = [block for section in sections for block in section.blocks]
    names = {block.name.removeprefix(f"{STRUCTURE}_") for block in blocks if isinstance(block, Figure)}
    solid = {"alignment", "modes", "map_shape", "mode_apoe4_dose"}
    assert {"progression", "map_mean_change"} <= names and names & solid == (set() if landmarks else solid)
    page = render([Section("", [block for block in blocks if isinstance(block, Explorer)])], config, tmp_path)
    assert page.count('class="explorer"') == 2
    text = " ".join(text for section in sections for text in section.findings + section.methods)
    assert not re.search(r"\b(nan|mm)\b", text)


def test_a_page_needs_no_cohort_and_figure_names_may_clash(tmp_path):
    config = load_config({})
    assert list(collect(tmp_path, config)) == []
    figures = [Figure(name, matplotlib.figure.Figure((1, 1)), "") for name in ("a/b", "a b", "A_b")]
    page = render([Section("<b>", figures)], config, tmp_path)
    assert len(list(tmp_path.glob("*.svg"))) == 3 and "&lt;b&gt;" in page
    assert "Synthetic" not in page and len(page) < 50_000


def test_cells_keep_small_values_and_whole_numbers():
    table = pd.DataFrame({"p": [3e-12, 0.5], "n": [1200.0, np.nan], "age": [70.26, -68.0], "subject": ["007", None]})
    texts = [[text for text, _ in row] for row in cells(table).rows]
    assert texts == [["3e−12", "1,200", "70.3", "007"], ["0.50", "", "−68.0", ""]]


def test_the_renderer_shows_the_near_side_unmirrored():
    """Red above and blue below; the colour fades towards the left."""
    shape = ellipsoid(200)
    values = np.sign(shape.points[:, 2]) * (shape.points[:, 0] > 0)
    for view, name, sign in zip(views(shape), ["from above", "from below"], [1, -1], strict=False):
        assert view.name == name and view.ends == ("L", "R") and np.linalg.det(view.frame) == pytest.approx(1)
        gallery([[Panel(shape, view, values)]]).savefig(picture := io.BytesIO(), dpi=40)
        pixels = np.asarray(Image.open(picture), float)[:-30]
        left, right = np.array_split(sign * (pixels[..., 0] - pixels[..., 2]), 2, axis=1)
        assert right.mean() > 10 > abs(left.mean())
