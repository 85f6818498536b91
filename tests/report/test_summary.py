"""What the summary gathers from the sections of several structures."""

from longshape.report import summary
from longshape.report.blocks import Section

NAMES = ["hippocampus", "left hippocampus", "left amygdala"]


def test_a_section_belongs_to_the_structure_that_its_title_names():
    titles = ["Timeline: subtypes", "Course: left hippocampus", "Lines of volume: hippocampus"]
    placed = summary.place([Section(title, []) for title in titles], NAMES)
    assert [source.structure for source in placed] == ["", "left hippocampus", "hippocampus"]
    assert [source.topic for source in placed] == ["Timeline: subtypes", "Course", "Lines of volume"]


def test_repeated_warnings_are_drawn_together_and_none_is_lost():
    def section(name, count):
        own = [f"{name.capitalize()}: It folds.", f"The {name} lost {count}.", "Site 1 is odd.", "Site 2 is odd."]
        return Section(f"Checks: {name}", [], own)

    placed = summary.place([section(NAMES[1], "1 visit"), section(NAMES[2], "1,200 visits")], NAMES)
    groups = summary.warnings(placed)
    assert [(len(group.sentences), group.same) for group in groups] == [(2, True), (2, False), (2, True), (2, True)]
    assert [group.sentences[1].text for group in groups] == [
        "It folds.",
        "The left amygdala lost 1,200 visits.",
        "Site 1 is odd.",
        "Site 2 is odd.",
    ]
    assert summary.warning_lines(placed)[:3] == [
        "Checks, in 2 structures: It folds.",
        "The left hippocampus lost 1 visit.",
        "The left amygdala lost 1,200 visits.",
    ]


def test_first_findings_open_the_page_only_where_there_is_no_headline():
    plain, leading = Section("A", [], findings=["a", "b"]), Section("B", [], findings=["c"], headlines=["d"])
    assert [sentence.text for sentence in summary.headlines(summary.place([plain], []))] == ["a"]
    assert [sentence.text for sentence in summary.headlines(summary.place([plain, leading], []))] == ["d"]


def test_a_method_is_said_once_only_if_all_structures_share_it():
    sections = [
        Section(f"Course: {name}", [], methods=[f"We meshed the {name}.", f"The fit of the {name} took {rounds}."])
        for rounds, name in enumerate(NAMES[1:])
    ]
    assert summary.methods(summary.place(sections, NAMES), NAMES[1:]) == [
        "We meshed each structure.",
        "The fit of the left hippocampus took 0.",
        "The fit of the left amygdala took 1.",
    ]
