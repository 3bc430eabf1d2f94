"""How one search went, as plain data. An update keeps this as it is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tspo.forecasting.forecaster import Forecaster
from tspo.models.registry import MODELS
from tspo.pipeline.words import scheme_words
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.report.curves import Plain, curve_of, finite, thinned

# A line of descent shows this many of the latest ancestors. Hours of search can make thousands.
MAX_ANCESTORS = 30


def workings_of(winner: Forecaster, findings: Mapping[str, Any] | None, points: int) -> Plain:
    """`findings` has the fields of a search's findings. Each component's curve gets up to these `points`."""
    return {
        "scheme": scheme_words(winner.plan.ensemble.recipes[0].scheme),
        "components": _components(winner, points),
        "search": findings and _search(findings),
    }


def _components(winner: Forecaster, points: int) -> list[Plain]:
    plan, member, length = winner.plan, winner.members[0], len(winner.series)
    recipe, found = plan.ensemble.recipes[0], plan.annotations
    # A component's forecast has these effects put back into it, while its past lacks them. The two are not one curve.
    is_restored = bool(plan.inputs or found.closures or found.dates or found.shifts)
    components = []
    for index, (name, each) in enumerate(zip(decomposition_of(recipe.scheme).names, recipe.individuals)):
        takes_features = each.model not in MODELS or MODELS[each.model].takes_features
        component = {"name": name, **replace(each, adapter="").to_plain(), "takes_features": takes_features}
        if member.parts is not None and points:
            past, ahead = np.split(member.parts[index], [-len(member.forecast.point)])
            component["past"] = curve_of(past[-points:], length - len(past[-points:]))
            component["forecast"] = None if is_restored else thinned(ahead, length, points)
        components.append(component)
    return components


def _search(findings: Mapping[str, Any]) -> Plain:
    ids, history = findings["winner_ids"], findings["history"]
    # The journal of an earlier release has no history, and that of many searches only the start of each.
    is_known = ids is not None and all(each < len(history) for each in ids)
    return {
        "error": finite(findings["validation_error"]),
        "chances": {name: finite(chance) for name, chance in findings["chances"].items()},
        "folds": len(findings["stops"]),
        "leaderboard": [row | {"validation_error": finite(row["validation_error"])} for row in findings["leaderboard"]],
        "descent": [_descent(history, each) for each in ids] if is_known else None,
        **{name: findings[name] for name in ("windows", "generations", "coverage", "additions")},
    }


def _descent(history: Sequence[Plain], start: int) -> list[Plain]:
    """List an individual and its ancestors, the latest first. After a crossover it follows the better parent."""
    line = [history[start]]
    while line[-1]["parents"] and len(line) < MAX_ANCESTORS:
        parents = [history[each] for each in line[-1]["parents"]]
        line.append(min(parents, key=lambda row: (row["validation_error"] is None, row["validation_error"] or 0)))
    return [{name: row[name] for name in ("generation", "change", "pipeline", "validation_error")} for row in line]
