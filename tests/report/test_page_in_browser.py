import shutil

import numpy as np
import pytest
from reporting import MARKUP, STRUCTURE
from synthetic import blob_model

from longshape.io.tables import read_result

if not shutil.which("chromium"):
    pytest.skip("no chromium on the PATH", allow_module_level=True)
browser = pytest.importorskip("browser", reason="playwright is not installed")


@pytest.fixture(scope="module")
def page(reported_results, tmp_path_factory):
    """The report, away from its folder and offline. It must ask for nothing, and raise nothing."""
    alone, faults = shutil.copy(reported_results / "report.html", tmp_path_factory.mktemp("alone")), []
    with browser.chromium() as chromium:
        page = chromium.new_context(offline=True, viewport={"width": 1100, "height": 600}).new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url in f"file://{alone}" or faults.append(request.url))
        page.goto(f"file://{alone}")
        yield page
    assert not faults


def test_the_page_is_whole_and_labels_stay_text(page):
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") >= 10
    assert page.locator("main b, main i").count() == 0
    assert page.get_by_role("cell", name=MARKUP, include_hidden=True).count() == 1
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_sliders_give_the_models_own_shape_and_keep_the_rotation(page):
    element = browser.explorer(page, "shape")
    plot, eye = element.locator(".plot"), "plot => plot._fullLayout.scene._scene.getCamera().eye"
    start, box = plot.evaluate(eye), plot.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 330, box["y"] + 240, steps=3)
    page.mouse.up()
    page.wait_for_function("plot => plot.layout.scene.camera.projection", arg=plot.element_handle())
    for name, value in ("Age", "72.3"), ("Source 1", "2.5"), ("Source 2", "-3"):
        element.get_by_role("slider", name=name).fill(value)
    element.get_by_text("−3.0").wait_for()
    points = plot.evaluate("({data: [mesh]}) => [mesh.x, mesh.y, mesh.z]")
    expected = blob_model().points(np.array([1, 70, 2.5, -3]), np.array([72.3]))[0]
    np.testing.assert_allclose(np.transpose(points), expected, atol=0.01)
    assert max(abs(value - start[axis]) for axis, value in plot.evaluate(eye).items()) > 0.1


def test_choosing_a_subject_shows_its_visits_and_interval(page, reported_results):
    element = browser.explorer(page, "subjects")
    element.get_by_role("combobox", name="Subject", exact=True).select_option(index=5)
    name = element.locator("select").first.input_value()
    _, low, high, _, visits = element.locator(".plot").evaluate("plot => plot.data.map(trace => trace.y)")
    fitted, curves = (
        read_result(reported_results / STRUCTURE / file) for file in ("model/fitted.tsv", "trajectories/volumes.tsv")
    )
    np.testing.assert_allclose(visits, fitted["volume"][fitted["subject"] == name], rtol=1e-4)
    np.testing.assert_allclose(
        np.c_[low, high], curves[curves["subject"] == name][["volume_low", "volume_high"]], rtol=1e-4
    )
    assert element.locator("option").first.text_content() == MARKUP


def test_tables_sort_by_number_and_filter(page):
    table = page.locator(".table", has_text="individuals.tsv")
    table.locator("summary").click()
    for sign in 1, -1:
        table.get_by_role("button", name="source 2").click()
        values = [float(text.replace("−", "-")) for text in table.locator("td:last-child").all_text_contents()]
        assert len(values) == 16 and min(values) < 0 and (sign * np.diff(values) >= 0).all()
    table.get_by_role("searchbox").fill("<B>")
    assert table.locator("tbody tr:visible").count() == 1
