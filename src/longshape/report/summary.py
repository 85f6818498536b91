"""How the sections make one page: whose each is, and what the summary gathers from them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from longshape.report.blocks import Section

MOST_HEADLINES = 8


@dataclass(frozen=True, eq=False)
class Placed:
    """A section with its `anchor` on the page. `structure` is in words, and empty if it concerns the whole study."""

    section: Section
    anchor: str
    structure: str

    @property
    def topic(self) -> str:
        """The title without the structure."""
        return self.section.title.removesuffix(f": {self.structure}")


@dataclass(frozen=True)
class Sentence:
    text: str
    source: Placed


@dataclass(frozen=True)
class Alike:
    """Sentences of several structures that differ at most in the structure's name and in numbers."""

    sentences: list[Sentence]

    @property
    def same(self) -> bool:
        return len({sentence.text for sentence in self.sentences}) == 1


def place(sections: Sequence[Section], structures: Sequence[str]) -> list[Placed]:
    """A section belongs to the structure that its title names after a colon."""

    def owner(title: str) -> str:
        return next((name for name in structures if title.endswith(f": {name}")), "")

    return [Placed(section, f"section-{number}", owner(section.title)) for number, section in enumerate(sections, 1)]


def sentences(placed: Iterable[Placed], field: str) -> list[Sentence]:
    """The sections' `findings`, say, each text once."""
    found: dict[str, Sentence] = {}
    for source in placed:
        for text in getattr(source.section, field):
            found.setdefault(text, Sentence(text, source))
    return list(found.values())


def headlines(placed: Sequence[Placed]) -> list[Sentence]:
    """The few findings that open the page. Where no section offers any, each one's first finding serves."""
    first = [Sentence(text, source) for source in placed for text in source.section.findings[:1]]
    return (sentences(placed, "headlines") or first)[:MOST_HEADLINES]


def warnings(placed: Sequence[Placed]) -> list[Alike]:
    """Every warning, with those that the structures repeat drawn together."""
    groups: dict[tuple[str, int], list[Sentence]] = {}
    seen = set()
    for source in placed:
        for text in source.section.warnings:
            if (text, source.structure) in seen:
                continue
            seen.add((text, source.structure))
            own = text.removeprefix(f"{source.structure.capitalize()}: ") if source.structure else text
            form = re.sub(r"\b\d[\d.,]*(?: \w+)?", "#", own.replace(source.structure, "")) if source.structure else own
            turn = 0  # a structure's second warning of one form is another warning
            while any(other.source.structure == source.structure for other in groups.get((form, turn), ())):
                turn += 1
            groups.setdefault((form, turn), []).append(Sentence(own, source))
    return [Alike(group) for group in groups.values()]


def warning_lines(placed: Sequence[Placed]) -> list[str]:
    """The warnings for a terminal: each says what it is about, and what several structures share is said once."""
    lines = []
    for alike in warnings(placed):
        if alike.same and len(alike.sentences) > 1:
            first = alike.sentences[0]
            lines.append(f"{first.source.topic}, in {len(alike.sentences)} structures: {first.text}")
            continue
        for sentence in alike.sentences:
            title = sentence.source.section.title
            named = title.rpartition(": ")[2].lower() in sentence.text.lower()
            lines.append(sentence.text if named else f"{title}: {sentence.text}")
    return lines


def results(placed: Sequence[Placed]) -> dict[str, dict[str, Sentence]]:
    """For each kind of result, each structure's value."""
    rows: dict[str, dict[str, Sentence]] = {}
    for source in placed:
        for label, value in source.section.results.items() if source.structure else ():
            rows.setdefault(label, {})[source.structure] = Sentence(value, source)
    return rows


def methods(placed: Sequence[Placed], structures: Sequence[str]) -> list[str]:
    """The sentences on methods. One that holds word for word for every structure is said once."""
    texts = sentences(placed, "methods")
    known = {sentence.text for sentence in texts}

    def general(sentence: Sentence) -> str:
        own = f"the {sentence.source.structure}"
        if len(structures) < 2 or not sentence.source.structure:
            return sentence.text
        shared = all(sentence.text.replace(own, f"the {name}") in known for name in structures)
        return sentence.text.replace(own, "each structure") if shared else sentence.text

    return list(dict.fromkeys(map(general, texts)))
