"""A digest of the code that a script or a function uses, by which a result is known to be stale.

Names are followed from definition to definition through the package's source; nothing is imported. A class counts
whole, and so does a module that is passed around as a value. Comments, docstrings, layout, the annotations of functions
and the versions of libraries do not count.
"""

import ast
import functools
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from longshape.core.cache import cache_folder

_ONLY_TELLING = ("core.code", "core.errors", "core.moves", "core.progress", "core.version")  # they change no number
_BESIDE = ("__pycache__", "envs", "workflow")  # a wheel puts the last two in the package
_LOOSE = ""  # the name of a module's statements that define nothing, which count for all of its names
_INERT_DECORATORS = {"cache", "contextmanager", "dataclass", "lru_cache", "overload"}  # others may register something
_SKIPPED_FIELDS = {"ctx", "kind", "returns", "type_comment"}


def script_digest(script: Path) -> str:
    """Of a script's text, and all that it uses of longshape."""
    return _installed().digest(script.read_text(encoding="utf-8"))


def function_digest(function: Callable[..., Any]) -> str:
    """Of one of longshape's functions, and all that it uses."""
    return _installed().digest(f"from {function.__module__} import {function.__name__} as used; used")


@functools.cache
def _installed() -> "Package":
    return Package(Path(__file__).parents[1])


class Package:
    """The files of the package in `folder`, as they are when it is made."""

    def __init__(self, folder: Path) -> None:
        self.name = folder.name
        self.sources: dict[str, bytes] = {}  # by module
        self.data: dict[str, str] = {}  # digests, by path
        self.packages: set[str] = set()
        for place, folders, files in os.walk(folder):
            folders[:] = [name for name in folders if name not in _BESIDE and name[0] != "."]
            parts = Path(place).relative_to(folder.parent).parts
            self.packages.add(".".join(parts))
            for name in (name for name in files if name[0] != "."):
                content = Path(place, name).read_bytes()
                if name.endswith(".py"):
                    self.sources[".".join([*parts, name[:-3]]).removesuffix(".__init__")] = content
                else:
                    self.data["/".join([*parts, name])] = _sha(content)
        self._state = _sha(
            repr(sorted((self.data | {key: _sha(text) for key, text in self.sources.items()}).items())).encode()
        )
        self._modules: dict[str, _Module] = {}
        self._digests: dict[str, str] = {}

    def digest(self, program: str) -> str:
        """Parsing takes up to a second, so each answer is kept in the cache until a file of the package changes."""
        if program not in self._digests:
            folder, digest = cache_folder("code"), ""
            kept = folder / _sha(f"{self._state}{program}".encode()) if folder else Path(os.devnull)
            with suppress(OSError, ValueError):
                digest = kept.read_text(encoding="ascii")
            if not re.fullmatch("[0-9a-f]{64}", digest):
                digest = _sha(repr(sorted(self.used(program).items())).encode())
                with suppress(OSError):
                    kept.write_text(digest, encoding="ascii")
            self._digests[program] = digest
        return self._digests[program]

    def used(self, program: str) -> dict[str, str]:
        """The digest of each definition (`module:name`) and data file that `program` may use, itself included."""
        script = _Module("", "", program)
        found = {"": _sha(_text(script.tree).encode())}
        pending, seen = list(script.mentions(script.tree)), set()
        while pending:
            if (path := pending.pop()) in seen or path.partition(".")[0] != self.name:
                continue
            seen.add(path)
            owner, rest = self._split(path)
            if owner.partition(".")[2] in _ONLY_TELLING:
                continue
            module, name = self._module(owner), rest.partition(".")[0]
            if name in module.imports:
                pending += [origin + rest.removeprefix(name) for origin in module.imports[name]]
            if name and (name in module.definitions or name in module.imports):
                names = [_LOOSE, name]
            else:  # the module as a value, or a name that only running it would explain
                names = [*module.definitions]
                pending += [origin for origins in module.imports.values() for origin in origins]
                pending += [other for other in self.sources if other.startswith(f"{owner}.")]
                found |= self._data_below(owner)
            for name in names:
                if name in module.definitions and f"{owner}:{name}" not in found:
                    digest, mentions, finds_files = module.describe(name)
                    found[f"{owner}:{name}"] = digest
                    pending += mentions
                    found |= self._data_below(module.package) if finds_files else {}
        return found

    def _split(self, path: str) -> tuple[str, str]:
        """The module that a dotted path leads into, and the rest of the path."""
        owner = path
        while owner not in self.sources and "." in owner:
            owner = owner.rpartition(".")[0]
        return owner, path[len(owner) + 1 :]

    def _module(self, name: str) -> "_Module":
        if name not in self._modules:
            package = name if name in self.packages else name.rpartition(".")[0]
            self._modules[name] = _Module(name, package, self.sources[name])
        return self._modules[name]

    def _data_below(self, package: str) -> dict[str, str]:
        return {path: digest for path, digest in self.data.items() if path.startswith(package.replace(".", "/") + "/")}


class _Module:
    """A module's top-level `definitions`, and the dotted paths that it `imports`, each by the name that it binds."""

    def __init__(self, name: str, package: str, source: str | bytes) -> None:
        self.name, self.package, self.tree = name, package, ast.parse(source)
        self.definitions: dict[str, list[ast.stmt]] = defaultdict(list)
        self.imports: dict[str, set[str]] = defaultdict(set)
        self._described: dict[str, tuple[str, list[str], bool]] = {}
        for statement in self.tree.body:
            if isinstance(statement, ast.Import | ast.ImportFrom) or _only_for_types(statement):
                self._bind(statement, self.imports)
            elif not _is_docstring(statement):
                for bound in _bound_by(statement):
                    self.definitions[bound].append(statement)
                if isinstance(statement, ast.If | ast.Try):
                    self._bind(statement, self.imports)

    def _bind(self, tree: ast.AST, imports: dict[str, set[str]]) -> None:
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    top = alias.name.partition(".")[0]
                    imports[alias.asname or top].add(alias.name if alias.asname else top)
            elif isinstance(node, ast.ImportFrom):
                above = [self.package.rsplit(".", node.level - 1)[0]] if node.level else []
                origin = ".".join(filter(None, [*above, node.module]))
                for alias in node.names:
                    imports[alias.asname or alias.name].add(f"{origin}.{alias.name}".removesuffix(".*"))

    def describe(self, name: str) -> tuple[str, list[str], bool]:
        """A definition's digest, the dotted paths that it mentions, and whether it may read the data in its folder."""
        if name not in self._described:
            tree = ast.Module(self.definitions[name], [])
            text, mentions = _text(tree), sorted(set(self.mentions(tree)))
            finds_files = "id='__file__'" in text or any(path.startswith("importlib.resources") for path in mentions)
            foreign = [path for path in mentions if path.partition(".")[0] != self.name.partition(".")[0]]
            self._described[name] = _sha(f"{text}{foreign}".encode()), mentions, finds_files
        return self._described[name]

    def mentions(self, tree: ast.AST) -> Iterator[str]:
        inner: dict[str, set[str]] = defaultdict(set)
        self._bind(tree, inner)
        for name, attributes in _chains(tree):
            origins = inner.get(name, set()) | self.imports.get(name, set())
            yield from (origin + attributes for origin in origins)
            if name in self.definitions:
                yield f"{self.name}.{name}"


def _chains(node: ast.AST) -> Iterator[tuple[str, str]]:
    """Each name that is used, with the attributes that follow it: `a.b.c` gives ("a", ".b.c")."""
    attributes = ""
    while isinstance(node, ast.Attribute):
        attributes, node = f".{node.attr}{attributes}", node.value
    if isinstance(node, ast.Name):
        yield node.id, attributes
    for _, value in _fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                yield from _chains(child)


def _bound_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        decorators = {ast.unparse(one).partition("(")[0].rpartition(".")[2] for one in statement.decorator_list}
        return {statement.name} if decorators <= _INERT_DECORATORS else {statement.name, _LOOSE}
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        parts = [node for target in targets for node in ast.walk(target)]
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in parts):
            return {node.id for node in parts if isinstance(node, ast.Name)}
    return {_LOOSE}


def _fields(node: ast.AST) -> Iterator[tuple[str, Any]]:
    """What bears on a node's behaviour. Empty fields are left out, since releases of Python add such."""
    for name, value in ast.iter_fields(node):
        if name == "body" and isinstance(value, list):
            value = [statement for statement in value if not _is_docstring(statement)]
        if not (name in _SKIPPED_FIELDS or value is None or value == []) and (name, type(node)) != (
            "annotation",
            ast.arg,
        ):
            yield name, value


def _text(value: Any) -> str:
    if isinstance(value, ast.AST):
        return f"{type(value).__name__}({','.join(f'{name}={_text(part)}' for name, part in _fields(value))})"
    return f"[{','.join(map(_text, value))}]" if isinstance(value, list) else ascii(value)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _only_for_types(statement: ast.stmt) -> bool:
    """Such a block also says where the names of a package come from that load on first use."""
    return isinstance(statement, ast.If) and ast.unparse(statement.test).endswith("TYPE_CHECKING")


def _sha(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
