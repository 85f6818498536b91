"""Write constraints.txt: the installed version of everything that pyproject.toml needs, directly or not."""

import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

HERE = Path(__file__).resolve().parent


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


if __name__ == "__main__":
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = needed(project["dependencies"] + project["optional-dependencies"]["dev"])
    lines = ["# The tested versions, on Python 3.11. Written by `make constraints`."]
    lines += [f"{name}=={version}" for name, version in sorted(pins.items())]
    (HERE / "constraints.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    installed = {canonicalize_name(found.name) for found in metadata.distributions()}
    if unlisted := sorted(installed - set(pins) - {"pip", "setuptools", project["name"]}):
        print("Installed, but not required by pyproject.toml:", ", ".join(unlisted))
