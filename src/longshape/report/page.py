"""`report.html`: every section on one page that needs no network, and its figures as files beside it."""

import importlib
import logging
import pkgutil
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2
import matplotlib
import matplotlib.figure
import yaml
from markupsafe import Markup, escape

from longshape.core.code import function_digest
from longshape.core.errors import InputError
from longshape.core.version import versions
from longshape.io.atomic import STATE, atomic_file, atomic_folder
from longshape.report import parts, summary
from longshape.report import sections as section_package
from longshape.report.blocks import Figure, Section
from longshape.report.saving import FIGURES, marked_synthetic, stems
from longshape.report.style import STYLE, words

PAGE = "report.html"
_OF_QUESTIONS = ("questions", "question_maps")  # the only topics that read `questions/`


def _modules(names: Iterable[str] | None = None) -> list[ModuleType]:
    """Modules of `report/sections/` in their order; by default every public one."""
    names = names or [module.name for module in pkgutil.iter_modules(section_package.__path__) if module.name[0] != "_"]
    modules = [importlib.import_module(f"{section_package.__name__}.{name}") for name in names]
    return sorted(modules, key=lambda module: module.ORDER)


def collect(results: Path, config: Mapping[str, Any]) -> Iterator[Section]:
    for module in _modules():
        yield from module.sections(results, config)


def figures(
    results: Path, config: Mapping[str, Any], skipped: Callable[[str, Exception], None]
) -> Iterator[tuple[str, matplotlib.figure.Figure]]:
    """The report's figures by the stems of their files, drawn a topic at a time.

    An earlier release or an unfinished run may lack a topic's files or columns; that is told to `skipped`.
    """
    for module in _modules():
        try:
            with matplotlib.rc_context(STYLE):
                sections = module.sections(results, config)
        except (InputError, OSError, KeyError) as error:
            skipped(module.__name__.rpartition(".")[2], error)
            continue
        blocks = [block for section in sections for block in section.blocks if isinstance(block, Figure)]
        for stem, block in zip(stems([block.name for block in blocks]), blocks, strict=True):
            yield stem, marked_synthetic(block.figure) if "demo" in config else block.figure


def write_report(results: Path, config: Mapping[str, Any], threads: int = 1, inputs: Iterable[Path] = ()) -> None:
    """Write `report.html` and `figures/` under `results`, for a config that `load_config` has filled in.

    Given the `inputs`, which are all the files and folders that the run has asked for, parts of the page whose inputs
    have not changed are not drawn again.
    """
    with matplotlib.rc_context(STYLE), atomic_folder(results / FIGURES) as folder:
        if inputs := list(inputs):
            sections = parts.joined(_parts(results, config, inputs, threads), folder)
        else:
            sections = parts.drawn(list(collect(results, config)), folder, "demo" in config, threads)
        page = _page(sections, config)
    for warning in summary.warning_lines(summary.place(sections, [words(name) for name in config["structures"]])):
        logging.getLogger(__name__).warning("warning: %s", warning)
    with atomic_file(results / PAGE) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _parts(results: Path, config: Mapping[str, Any], inputs: list[Path], threads: int) -> dict[Path, parts.Ordered]:
    store, questions = results / STATE / "report", results / "questions"
    study = {key: value for key, value in config.items() if key != "questions"}
    made_with = [study, function_digest(write_report), versions()]
    common = parts.stamp(made_with, [path for path in inputs if not path.is_relative_to(questions)])
    wanted = {store / common: partial(_ordered, results, study, None)}
    for name, question in config.get("questions", {}).items():
        own = parts.stamp([common, name, question], [questions / name])
        wanted[store / own] = partial(_ordered, results, study | {"questions": {name: question}}, _OF_QUESTIONS)
    found = {folder: parts.kept(folder, collect, "demo" in config, threads) for folder, collect in wanted.items()}
    parts.forget_others(store, found)
    return found


def _ordered(results: Path, config: Mapping[str, Any], topics: Iterable[str] | None) -> parts.Ordered:
    return [(module.ORDER, section) for module in _modules(topics) for section in module.sections(results, config)]


def render(sections: list[Section], config: Mapping[str, Any], folder: Path, threads: int = 1) -> str:
    """The page's HTML. Figures are also saved in `folder`."""
    return _page(parts.drawn(sections, folder, "demo" in config, threads), config)


def _page(sections: list[Section], config: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("longshape.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = _prose
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}

    def unsaid(section: Section) -> list[str]:
        said = " ".join(block["text"] for block in section.blocks if block["type"] == "Paragraph")
        return [finding for finding in section.findings if finding not in said]

    placed = summary.place(sections, [words(name) for name in config["structures"]])
    structures = list(dict.fromkeys(source.structure for source in placed if source.structure))
    kinds = sorted({block["kind"] for section in sections for block in section.blocks if block["type"] == "Explorer"})
    return environment.get_template("page.html").render(
        title=config["report"]["title"],
        synthetic="demo" in config,
        placed=placed,
        structures=structures,
        unsaid=unsaid,
        headlines=summary.headlines(placed),
        findings=summary.sentences(placed, "findings"),
        warnings=summary.warnings(placed),
        results=summary.results(placed),
        methods=summary.methods(placed, structures),
        references=sorted(reference.text for reference in summary.sentences(placed, "references")),
        versions=versions(),
        config=yaml.safe_dump(dict(config), allow_unicode=True, default_flow_style=None),
        stylesheet=_asset("longshape.report", "assets/page.css"),
        scripts=[_asset("longshape.report", f"assets/{name}.js") for name in ("page", *kinds)],
        plotly=_asset("plotly", "package_data/plotly.min.js") if kinds else "",
    )


def _asset(package: str, name: str) -> Markup:
    return Markup(resources.files(package).joinpath(name).read_text(encoding="utf-8"))


def _prose(text: str) -> Markup:
    """Escaped text, with `code` set as such, and no line break inside "q = 0.01" or "5 %"."""
    text = re.sub(r"(?<=\b\w) (?== )|(?<=\b\w =) |(?<=\d) (?=%)", "\N{NO-BREAK SPACE}", text)
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
