"""A formula and its terms in words."""

from longshape.stats.design import Design

TIME = "years"


def _texts(design: Design, keys: tuple[str, ...]) -> list[str]:
    return [design.formula.atoms[key].text for key in keys]


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _is_binary(design: Design, text: str) -> bool:
    return text in design.visits and set(design.visits[text].unique()) <= {0, 1}


def per_units(design: Design) -> dict[str, str]:
    """For each term, what follows the outcome's unit, such as ` per year`."""
    found = dict.fromkeys(design.terms, "")
    for name, keys in zip(design.terms, design.atoms, strict=False):
        numbers = [
            text for text in _texts(design, keys) if text not in design.references and not _is_binary(design, text)
        ]
        ages = {TIME: " per year", "age": " per year of age", "baseline_age": " per year of age"}
        found[name] = "".join(ages.get(text, f" per unit of {text}") for text in numbers)
    return found


def term_in_words(design: Design, term: str) -> str:
    """What a coefficient is, such as "the difference in yearly change when `sex` is female rather than male"."""
    at = design.terms.index(term)
    if at >= len(design.atoms) or not design.atoms[at]:
        return f"the effect of `{term}`" if at >= len(design.atoms) else "the value when every other term is 0"
    texts, clauses = _texts(design, design.atoms[at]), []
    for text in (text for text in texts if text != TIME):
        if text in design.references:
            level = term.partition(f"{text}[")[2].partition("]")[0]
            clauses.append(f"when `{text}` is {level} rather than {design.references[text]}")
        else:
            clauses.append(
                f"when `{text}` is 1 rather than 0" if _is_binary(design, text) else f"for each unit of `{text}`"
            )
    quantity = "yearly change" if TIME in texts else "level"
    if not clauses:
        return "the yearly change"
    first = f"the difference in {quantity} {clauses[0]}"
    return first if len(clauses) == 1 else f"how much {first} alters {_listed(clauses[1:])}"


def in_words(design: Design) -> str:
    """The whole model, in a few sentences."""
    terms = list(dict.fromkeys(tuple(_texts(design, keys)) for keys in design.atoms if keys))

    def named(texts: tuple[str, ...]) -> str:
        own = [f"`{text}`" for text in texts if text != TIME]
        return own[0] if len(own) == 1 else f"the interaction of {' with '.join(own)}"

    levels = [named(texts) for texts in terms if TIME not in texts]
    rates = [named(texts) for texts in terms if TIME in texts and len(texts) > 1]
    sentences = [f"An outcome's level depends on {_listed(levels)}."] * bool(levels)
    if any(TIME in texts for texts in terms):
        rate = f"a rate that depends on {_listed(rates)}" if rates else "one mean rate"
        sentences.append(f"It changes with the years since a subject's first visit, at {rate}.")
    for part in design.formula.random:
        effects = [tuple(f.expr for f in term.factors if f.expr in design.formula.atoms) for term in part.effects]
        names = {(): "level", (TIME,): "rate"}
        own = [names.get(texts := tuple(_texts(design, keys))) or f"effect of {named(texts)}" for keys in effects]
        sentences.append(f"Each `{':'.join(_texts(design, part.groups))}` has its own {_listed(own)}.")
    if design.references:
        sentences.append(
            f"Levels are compared with {_listed([f'{own} in `{name}`' for name, own in design.references.items()])}."
        )
    return " ".join(sentences) or "An outcome has one mean."
