"""From pyproject.toml, write constraints.txt (the installed version of all that it needs) and longshape.yaml."""

import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

HERE = Path(__file__).resolve().parent
CONDA_NAMES = {"isal": "python-isal", "torch": "pytorch-cpu", "matplotlib": "matplotlib-base", "vtk": "vtk-base"}
BY_PIP = {"fast-simplification", "pykeops", "pymeshlab", "snakemake", "snakemake-executor-plugin-slurm"}
ALSO_BY_CONDA = ("libgl", "libopengl", "pip")  # pymeshlab's wheel needs OpenGL


def needed(requirements: list[str]) -> dict[str, str]:
    """Installed versions by name, without build labels such as `+cpu`, which other machines may not offer."""
    versions, seen = {}, set()
    pending = [(Requirement(text), "") for text in requirements]
    while pending:
        requirement, asked_by = pending.pop()
        if requirement.marker and not requirement.marker.evaluate({"extra": asked_by}):
            continue
        name = canonicalize_name(requirement.name)
        versions[name] = Version(metadata.version(name)).public
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                pending += [(Requirement(text), extra) for text in metadata.requires(name) or []]
    return versions


def conda_environment(project: dict) -> str:
    requirements = [Requirement(text) for text in project["dependencies"]]
    by_conda = [f"{CONDA_NAMES.get(r.name, r.name)} {r.specifier}" for r in requirements if r.name not in BY_PIP]
    lines = [
        "# Written by `make constraints`; see docs/installation.md.",
        "channels:",
        "  - conda-forge",
        "  - nodefaults",
        "dependencies:",
        *(f"  - {entry}" for entry in (f"python {project['requires-python']}", *by_conda, *ALSO_BY_CONDA)),
        "  - pip:",
        *(f"      - {r}" for r in requirements if r.name in BY_PIP),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    pins = needed(project["dependencies"] + extras["dev"] + extras["docs"])
    lines = ["# The tested versions, on Python 3.11. Written by `make constraints`."]
    lines += [f"{name}=={version}" for name, version in sorted(pins.items())]
    (HERE / "constraints.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (HERE / "longshape.yaml").write_text(conda_environment(project), encoding="utf-8")
    installed = {canonicalize_name(found.name) for found in metadata.distributions()}
    if unlisted := sorted(installed - set(pins) - {"pip", "setuptools", project["name"]}):
        print("Installed, but not required by pyproject.toml:", ", ".join(unlisted))
