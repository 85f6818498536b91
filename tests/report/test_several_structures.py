"""The page of a study with two structures."""

import shutil

import matplotlib
import pytest
from reporting import STRUCTURE

from longshape.core.config import load_config
from longshape.io.tables import read_result, write_table
from longshape.report.blocks import Figure
from longshape.report.page import collect, render
from longshape.report.style import STYLE

OTHER = "right_amygdala"


@pytest.fixture(scope="module")
def study(reported_results, tmp_path_factory):
    """The sections and the page. The second structure is a copy of the first in which no test finds anything."""
    folder = tmp_path_factory.mktemp("study")
    for name, source in ("cohort", "cohort"), (STRUCTURE, STRUCTURE), (OTHER, STRUCTURE):
        shutil.copytree(reported_results / source, folder / name)
    write_table(folder / OTHER / "cofactors.tsv", read_result(folder / OTHER / "cofactors.tsv").assign(p=0.9, q=0.9))
    config = load_config({"demo": {}, "structures": [STRUCTURE, OTHER], "maps": False})
    with matplotlib.rc_context(STYLE):
        sections = {section.title: section for section in collect(folder, config)}
        for section in sections.values():  # drawing the others would only take time
            section.blocks = [b for b in section.blocks if not isinstance(b, Figure) or b.name == "study_effects"]
        (folder / "report.html").write_text(render(list(sections.values()), config, folder), encoding="utf-8")
    return sections, folder / "report.html"


def test_a_cofactor_is_one_headline_and_a_cell_for_each_structure(study):
    sections, page = study
    first, second = sections["Cofactors: left hippocampus"], sections["Cofactors: right amygdala"]
    (headline,) = [text for text in first.headlines + second.headlines if "`site`" in text]
    assert (
        headline.startswith("On its own course, the left hippocampus changes faster")
        and "It goes with pace in 1" in headline
    )
    assert "site" in first.results["Pace goes with"] and second.results["Pace goes with"] == "none clearly"
    assert (page.parent / "study_effects.png").exists()


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium on the PATH")
def test_the_reader_chooses_a_structure_and_links_lead_to_hidden_ones(study):
    browser = pytest.importorskip("browser", reason="playwright is not installed")
    with browser.chromium() as chromium:
        page = chromium.new_page(viewport={"width": 1100, "height": 600})
        page.set_default_timeout(120_000)
        page.goto(study[1].as_uri())

        def shown():
            titles = page.locator("section[data-structure]:visible h2").all_text_contents()
            return {title.partition(": ")[2] for title in titles}

        assert shown() == {"left hippocampus"}
        assert page.locator("#summary .warnings li", has_text="It had not converged").count() == 1
        page.locator(".results tr", has_text="Pace goes with").get_by_text("none clearly").click()
        assert shown() == {"right amygdala"}
        page.get_by_role("combobox", name="Structure").select_option("left hippocampus")
        assert shown() == {"left hippocampus"}
        assert 0 <= page.get_by_role("heading", name="Cofactors: left hippocampus").bounding_box()["y"] < 100
