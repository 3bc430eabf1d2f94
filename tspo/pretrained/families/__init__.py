"""To add a family of pretrained models, write its file in this package and name its class in `FAMILIES`."""

from collections.abc import Mapping
from typing import Any

from tspo.pretrained.checkpoint import Unavailable
from tspo.pretrained.families.base import Family
from tspo.pretrained.families.chronos import Chronos
from tspo.pretrained.families.timesfm import TimesFm

# `--pretrained auto` takes the families' default models in this order.
FAMILIES: list[type[Family]] = [Chronos, TimesFm]


def family_of(config: Mapping[str, Any], source: object) -> type[Family]:
    """Return the family of the model with this config.json. `source` names the model in the error."""
    for family in FAMILIES:
        if family.recognises(config):
            return family
    names = " or ".join(each.name for each in FAMILIES)
    raise Unavailable(f"{source} is not a {names} model: its config.json does not describe one. Name one that is.")


def default_models() -> tuple[str, ...]:
    """Return the hub ids that `--pretrained auto` takes, for the families whose libraries are installed."""
    return tuple(each.default for each in FAMILIES if each.default and each.is_installed())


def is_installed() -> bool:
    return any(each.is_installed() for each in FAMILIES)
