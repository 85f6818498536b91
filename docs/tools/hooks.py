"""MkDocs hooks: the README becomes the home page, and a comment `<!-- generated: NAME -->` becomes a reference."""

import argparse
import html
import itertools
import re
from pathlib import Path

from mkdocs.structure.files import File

import longshape
from longshape.cli import build_parser
from longshape.core.dictionary import kinds, shared_columns
from longshape.core.keys import config_keys

README = Path(__file__).resolve().parents[2] / "README.md"
RETURNED = [  # what the package's own functions take and return
    "longshape.results.Results",
    "longshape.models.settings.Settings",
    "longshape.models.scenarios.Scenario",
    "longshape.estimation.calibration.Fit",
    "longshape.models.longitudinal.Model",
    "longshape.timeline.model.Timeline",
]


def on_files(files, config):
    home = README.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown, **_):
    references = {"keys": keys, "commands": commands, "api": api, "results": results}
    return re.sub(r"(?m)^<!-- generated: (\w+) -->$", lambda match: references[match[1]](), markdown)


def keys():
    parts = []
    ordered = sorted(config_keys(), key=lambda key: key.name.partition(".")[0])
    for block, members in itertools.groupby(ordered, lambda key: key.name.partition(".")[0]):
        rows = [[f"`{key.name}`", key.values, f"`{key.default}`" * bool(key.default), key.meaning] for key in members]
        parts += [f"## `{block}`", table(["key", "values", "default", "meaning"], rows)]
    return "\n\n".join(parts)


def commands(parser=None):
    """A heading, the usage and a table of arguments for each subcommand. argparse has no public way to list them."""
    parts = []
    for group in subcommands(parser or build_parser()):
        summaries = {choice.dest: choice.help for choice in group._choices_actions}
        for name, command in group.choices.items():
            summary = command.description or f"{summaries[name][0].upper()}{summaries[name][1:]}."
            usage = command.format_usage().removeprefix("usage: ").replace("\n" + " " * len("usage: "), "\n")
            skipped = argparse._HelpAction, argparse._SubParsersAction
            rows = [argument(action) for action in command._actions if not isinstance(action, skipped)]
            parts += [f"## `{command.prog}`", summary, f"```text\n{usage}```"]
            parts += [table(["argument", "meaning"], rows)] * bool(rows) + [commands(command)]
    return "\n\n".join(parts)


def subcommands(parser):
    return [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]


def argument(action):
    name = ", ".join(action.option_strings) or action.metavar or action.dest
    choices = ", ".join(f"`{choice}`" for choice in action.choices or ())
    return [f"`{name}`", "; ".join(filter(None, [choices, (action.help or "") % vars(action)]))]


def results():
    def rows(columns):
        return [[names(name), own.meaning, own.unit] for name, own in columns.items()]

    def names(text):
        return ", ".join(f"`{name}`" for name in text.split(", "))

    parts = []
    for topic, own in kinds().items():
        parts += [f"## {topic}", table(["file", "content"], [[names(kind.pattern), kind.meaning] for kind in own])]
        for kind in filter(lambda kind: kind.columns, own):
            parts += [f"### {names(kind.pattern)}", table(["column", "meaning", "unit"], rows(kind.columns))]
    return "\n\n".join(
        [*parts, "## Columns of many tables", table(["column", "meaning", "unit"], rows(shared_columns()))]
    )


def api():
    public = [getattr(longshape, name) for name in longshape.__all__]
    paths = [f"{member.__module__}.{member.__name__}" for member in public]
    returned = [f"::: {path}\n    options: {{show_root_full_path: true}}" for path in RETURNED]
    return "\n\n".join([*(f"::: {path}" for path in paths), *returned])


def table(headings, rows):
    def cell(text):
        parts = text.split("`")
        parts[::2] = [html.escape(part, quote=False).replace("|", r"\|") for part in parts[::2]]
        return "`".join(parts)

    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)
