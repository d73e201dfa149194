"""Describes policies and their parameters from their definitions, for the terminal and the docs."""

from typing import Any

from cachesim.core.definitions import Definition
from cachesim.core.errors import excerpt
from cachesim.policies.policy import FAMILIES, POLICIES


def describe(definition: Definition) -> dict[str, Any]:
    idea, *notes = definition.paragraphs()
    return {
        "name": definition.name,
        "family": getattr(definition, "family", None),
        "idea": idea,
        "notes": notes,
        "paper": getattr(definition, "paper", ""),
        "params": definition.resolved(),
        "help": {
            key: parameter.help
            + (f" One of: {', '.join(parameter.choices)}." if parameter.choices else "")
            for key, parameter, _ in definition.walk()
        },
    }


def all_policies() -> list[dict[str, Any]]:
    order = {family: rank for rank, family in enumerate(FAMILIES)}
    described = [describe(definition()) for definition in POLICIES.all()]
    return sorted(described, key=lambda about: order.get(about["family"], len(order)))


def spelt(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else excerpt(str(value))
