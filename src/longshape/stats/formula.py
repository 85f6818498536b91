"""The right-hand side of a formula in lme4's syntax (Bates et al. 2015, section 2).

    years * (sex + apoe4) + ns(baseline_age, 3) + (1 + years | subject) + (1 | site)

Every column or call in it is an *atom*, which `functions` computes. Formulaic sees only the atoms' placeholders and
the operators between them, so a formula can run nothing.
"""

import ast
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import formulaic
from formulaic.errors import FormulaicError

from longshape.core.errors import InputError
from longshape.stats.functions import FACTORS, FUNCTIONS, is_allowed

MOST_CHARACTERS, MOST_TERMS = 2000, 200
_EXAMPLE = "Write it like `years * sex + baseline_age + (1 + years | subject)`"
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_TOKEN = re.compile(rf"""\s*(?:(?P<name>{_NAME})|"[^"]*"|'[^']*'|[\d.]+(?:[eE][+-]?\d+)?|[=!<>]=|\|\||\*\*|\S)""")


class Atom(NamedTuple):
    """A column or a call: as it is written, and as a tree whose names are those of columns and functions."""

    text: str
    tree: ast.expr

    @property
    def columns(self) -> list[str]:
        called = [node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        return [node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name) and node not in called]

    @property
    def is_factor(self) -> bool:
        return isinstance(self.tree, ast.Call) and getattr(self.tree.func, "id", "") in FACTORS


class Random(NamedTuple):
    """The `effects` that vary between the combinations of the `groups`' levels; with `||`, they are `uncorrelated`."""

    effects: formulaic.SimpleFormula
    groups: tuple[str, ...]
    uncorrelated: bool


@dataclass(frozen=True, eq=False)
class Formula:
    """`atoms` are by placeholder, and the `fixed` and `random` parts are written in those."""

    text: str
    atoms: dict[str, Atom]
    fixed: formulaic.SimpleFormula
    random: list[Random]

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > MOST_CHARACTERS or text.count("(") > 50:
            raise InputError("the formula is too long", f"Keep it to {MOST_CHARACTERS:,} characters and 50 brackets")
        atoms: dict[str, Atom] = {}
        rest, random = _with_placeholders(text.strip().removeprefix("~"), atoms), []
        while found := re.search(r"(?:^|\+) *\(((?:[^()|]|\([^()|]*\))+)(\|\|?)([^()|]+)\) *(?=$|[+-])", rest):
            if not re.fullmatch(r" *x\d+ *([:/] *x\d+ *)*", found[3]):
                raise InputError("after `|` there must be a grouping column, as in `site` or `site/family`", _EXAMPLE)
            for term in _terms(f"0 + {found[3]}"):
                random.append(Random(_terms(found[1]), tuple(factor.expr for factor in term.factors), found[2] == "||"))
            rest = rest[: found.start()] + rest[found.end() :]
        if "|" in rest:
            raise InputError("a random term must stand in brackets of its own, joined by `+`", _EXAMPLE)
        return cls(text.strip(), atoms, _terms(rest), random)

    @property
    def columns(self) -> list[str]:
        """The columns that it names, in order."""
        return list(dict.fromkeys(name for atom in self.atoms.values() for name in atom.columns))

    @property
    def labels(self) -> set[str]:
        """The columns that only tell groups or levels apart, so that it does not matter whether they are numbers."""
        parts = [self.fixed, *(part.effects for part in self.random)]
        used = [self.atoms.get(factor.expr) for part in parts for term in part for factor in term.factors]
        return set(self.columns) - {name for atom in used if atom and not atom.is_factor for name in atom.columns}


def _with_placeholders(text: str, atoms: dict[str, Atom]) -> str:
    tokens, parts = list(_TOKEN.finditer(text)), []
    while tokens:
        token = tokens.pop(0)
        if not token["name"]:
            if not re.fullmatch(r"[-+*:/^()|]|\|\||\*\*|\d", word := token[0].strip()):
                remedy = (
                    "Give only the right-hand side" if word == "~" else "Put arithmetic in `I()`, and odd names in ``"
                )
                raise InputError(f"the formula has `{word}` where it has no meaning", remedy)
            parts.append(word)
            continue
        own = [token]
        while tokens and _depth(own) + (len(own) == 1 and tokens[0][0].strip() == "("):
            own.append(tokens.pop(0))
        atom = _atom(own)
        key = next((key for key, other in atoms.items() if other.text == atom.text), f"x{len(atoms)}")
        atoms.setdefault(key, atom)
        parts.append(key)
    return " ".join(parts)


def _depth(tokens: list[re.Match[str]]) -> int:
    return sum({"(": 1, ")": -1}.get(token[0].strip(), 0) for token in tokens)


def _atom(tokens: list[re.Match[str]]) -> Atom:
    words = [token[0].strip() for token in tokens]
    text = "".join(words).replace(",", ", ").replace("`", "")
    names: dict[str, str] = {}
    for at, (token, after) in enumerate(zip(tokens, [*words[1:], ""], strict=True)):
        name = words[at].strip("`")
        if token["name"] and after == "(" and name not in FUNCTIONS:
            raise InputError(f"a formula cannot call `{name}`", f"Use one of: {', '.join(FUNCTIONS)}")
        if token["name"] and after != "=":
            names[key := f"name{at}"] = name
            words[at] = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False"}.get(words[at], key)
    try:
        tree = ast.parse(" ".join("**" if word == "^" else word for word in words), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f"`{text}` is not understood", "Check its brackets and commas") from None
    if not is_allowed(tree):
        raise InputError(f"`{text}` is more than a formula may hold", "Use columns, numbers, + - * / ^ and comparisons")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[node.id]
    return Atom(text, tree)


def _terms(text: str) -> formulaic.SimpleFormula:
    """By degree and then as written, which is R's order."""
    widest = max(part.count("*") for part in re.split(r"\+(?![^()]*\))", text))
    if widest > 6 or re.search(r"(\^|\*\*) *[5-9]", text) or text.count("^") + text.count("**") > 2:
        raise InputError("the formula has interactions of too many columns", "Keep to those that you can interpret")
    try:
        terms = formulaic.SimpleFormula(formulaic.Formula(text.strip() or "1"))  # type: ignore[arg-type]
    except (FormulaicError, SyntaxError, TypeError, ValueError):
        raise InputError("the formula is not understood: an operator or bracket is misplaced", _EXAMPLE) from None
    if len(terms) > MOST_TERMS:
        raise InputError(f"the formula has more than {MOST_TERMS} terms", "Leave out the higher interactions")
    return terms
