"""A report that is drawn in parts equals one drawn whole, and draws only the parts whose inputs changed."""

import shutil

import numpy as np
import pandas as pd
import pytest

from longshape.analysis.questions.answer import answer
from longshape.analysis.questions.question import Question
from longshape.analysis.questions.visits import Visits
from longshape.core.config import load_config
from longshape.io.tables import write_table
from longshape.pipeline.sidecars import write_sidecars
from longshape.report import parts
from longshape.report.page import write_report

LINE, BY_SEX = "years + (1 | subject)", "years * sex + (1 | subject)"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Gives a function that answers questions anew, writes the report, and returns the figures that it drew."""
    rng = np.random.default_rng(0)
    visits = pd.DataFrame({"subject": np.repeat([f"s{n}" for n in range(12)], 3), "age": np.tile([70.0, 71, 72], 12)})
    visits = visits.assign(sex=np.repeat(["F", "M"], 18), size=rng.normal(size=36) + np.repeat(rng.normal(size=12), 3))
    write_table(tmp_path / "cohort/visits.tsv", visits)
    write_table(tmp_path / "cohort/subjects.tsv", visits[["subject", "sex"]].drop_duplicates())
    write_table(tmp_path / "cohort/problems.tsv", pd.DataFrame(columns=["subject", "visit", "severity", "message"]))
    drawn, questions, save = [], {}, parts.save_figures
    monkeypatch.setattr(parts, "save_figures", lambda blocks, *rest: drawn.extend(blocks) or save(blocks, *rest))

    def run(whole=False, **formulas):
        for name, formula in formulas.items():
            questions[name] = {"formula": formula, "outcomes": ["size"]}
            answer(Question(formula, ["size"]), Visits(visits)).save(tmp_path / "questions" / name)
        config = load_config({"cohort": {"table": "visits.csv"}, "structures": [], "questions": questions})
        drawn.clear()
        write_report(tmp_path, config, inputs=[] if whole else [tmp_path / "cohort", *tmp_path.glob("questions/*")])
        return {block.name.removeprefix("question_").partition("_")[0] for block in drawn}

    return run


def test_only_changed_parts_are_drawn_again(study, tmp_path):
    assert study(first=LINE, second=LINE) == {"cohort", "first", "second"}
    write_sidecars(tmp_path)
    assert study(first=BY_SEX) == {"first"}
    page, figures = (tmp_path / "report.html").read_text(), sorted((tmp_path / "figures").iterdir())
    assert len(list((tmp_path / ".longshape/report").iterdir())) == 3
    study(whole=True)
    assert (page, figures) == ((tmp_path / "report.html").read_text(), sorted((tmp_path / "figures").iterdir()))

    next((tmp_path / ".longshape/report").glob("*/cohort.svg")).unlink()
    assert study() == {"cohort"}
    shutil.copy(tmp_path / "cohort/subjects.tsv", tmp_path / "cohort/more.tsv")
    assert study() == {"cohort", "first", "second"}
