"""The families of pretrained models. To add one, write its file and name its class in `FAMILIES`."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from tspo.pretrained.checkpoint import Unavailable
from tspo.pretrained.families.base import Family

# The order is that in which `--pretrained auto` takes their default models.
FAMILIES: list[type[Family]] = [
    pkgutil.resolve_name(f"{__name__}.{name}")
    for name in (
        "chronos:Chronos",
        "timesfm:TimesFm",
    )
]


def family_of(config: Mapping[str, Any], source: object) -> type[Family]:
    """The family of the model with this config.json. `source` names the model in the error."""
    for family in FAMILIES:
        if family.recognises(config):
            return family
    names = " or ".join(each.name for each in FAMILIES)
    raise Unavailable(f"{source} is not a {names} model: its config.json does not describe one. Name one that is.")


def default_models() -> tuple[str, ...]:
    """The hub ids that `--pretrained auto` takes, of the families whose libraries are installed."""
    return tuple(each.default for each in FAMILIES if each.default and each.is_installed())


def is_installed() -> bool:
    """Whether the libraries of any family are installed."""
    return any(each.is_installed() for each in FAMILIES)
