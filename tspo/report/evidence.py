"""This module says in words whether the intervals held, and what the pretrained model and evolution added."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tspo.report.curves import Plain
from tspo.report.wording import MIN_GAIN, MIN_WINDOWS, TOO_LITTLE, error_change

# This interval is judged for all of them, because a wider one is missed too seldom to tell.
JUDGED_LEVEL = 80
# A miss by fewer points than this matters to nobody, however many values show it.
TOLERANCE = 0.03
# Where chance alone can move a share by more than this, finding no difference says nothing.
MAX_MARGIN = 0.15


@dataclass(frozen=True)
class Addition:
    """`brief` fits a line of the terminal, and the report adds `more`. A comparison names its folds, with figures."""

    name: str
    brief: str
    more: str = ""
    comparisons: tuple[tuple[str, Plain], ...] = ()


def gathered(searches: Sequence[Mapping[str, Any]]) -> Plain | None:
    """Return the `coverage` and the `additions` of one search as they are, or the sums and medians of several.

    `searches` are each series' findings. Those of a pooled search are the same for all, and speak for the run.
    """
    searches = [each for each in searches if each["additions"]]
    searches = [each for each in searches if each["recipes"]][:1] or searches
    if len(searches) < 2:
        return {name: searches[0][name] for name in ("coverage", "additions")} if searches else None
    coverage = {name: _summed([each["coverage"][name] for each in searches]) for name in ("all", "later")}
    added = {name: _typical([each["additions"][name] for each in searches]) for name in ("pretrained", "evolution")}
    return {"coverage": coverage, "additions": added, "searches": len(searches)}


def _summed(coverages: Sequence[Plain | None]) -> Plain | None:
    if not (known := [each for each in coverages if each]):
        return None
    values = sum(each["values"] for each in known)
    levels = [
        {
            "level": same[0]["level"],
            **{side: sum(each[side] for each in same) for side in ("below", "above")},
            # This treats the series as independent. `TOLERANCE` allows for the random shocks that they share.
            "error": math.hypot(*(one["error"] * each["values"] / values for one, each in zip(same, known))),
        }
        for same in zip(*(each["levels"] for each in known))
    ]
    return {name: sum(each[name] for each in known) for name in ("folds", "windows", "values")} | {"levels": levels}


def _typical(additions: Sequence[Plain | None]) -> Plain | None:
    """Count the searches that `tried` an addition and that `used` it, and take its median gains in the latter."""
    if not (tried := [each for each in additions if each]):
        return None
    used = [each for each in tried if each["weight"]]
    found: Plain = {"tried": len(tried), "used": len(used)}
    for name in ("all", "seen", "held_out"):
        gains = [gain(each[name]) for each in used if each.get(name)]
        found[name] = statistics.median(gains) if gains else None
    return found


def gain(comparison: Plain) -> float:
    """Return the share of the error that was saved."""
    return (comparison["without"] - comparison["with"]) / (abs(comparison["without"]) or abs(comparison["with"]) or 1)


def finding(comparison: Plain) -> str | None:
    """Say how the error changed, or return None if there is too little history to tell."""
    if comparison["margin"] is None:
        return None
    saved, margin = gain(comparison), comparison["margin"] / (abs(comparison["without"]) or 1)
    if abs(saved) > margin or margin <= MIN_GAIN:
        return error_change(saved)
    return "no clear change in the error" if margin <= MAX_MARGIN else None


def held(coverage: Plain, level: Plain) -> float:
    return 1 - (level["below"] + level["above"]) / coverage["values"]


def judgement(checked: Plain | None) -> tuple[float, str] | None:
    """Return the share that the judged interval held, and what that means. None is too little history to tell."""
    if not checked or checked["windows"] < MIN_WINDOWS:
        return None
    level = next(each for each in checked["levels"] if each["level"] == JUDGED_LEVEL)
    share, slack = held(checked, level), max(2 * level["error"], TOLERANCE)
    if abs(share - JUDGED_LEVEL / 100) > slack:
        return share, "so it is too narrow" if share < JUDGED_LEVEL / 100 else "so it is wider than needed"
    return (share, "about as it should") if slack <= MAX_MARGIN else None


def coverage_brief(coverage: Plain | None) -> str | None:
    """Judge the intervals in a sentence, by the later folds if those can tell, since that is stricter."""
    if not coverage or not coverage["all"]:
        return None
    openings = {"later": "In later tests, which did not set its width,", "all": "In the tests that set its width,"}
    for name, tests in openings.items():
        if found := judgement(coverage[name]):
            return f"{tests} the {JUDGED_LEVEL}% range held {found[0]:.0%} of the values, {found[1]}."
    return f"There is {TOO_LITTLE} whether the {JUDGED_LEVEL}% range holds as often as it should."


def additions_of(evidence: Mapping[str, Any] | None, has_evolved: bool) -> list[Addition]:
    """Describe those that took part. `evidence` is what `gathered` returns, or one search's record."""
    if not evidence or not (added := evidence["additions"]):
        return []
    of_pretrained, of_evolution = (
        (_pretrained_of_many, _evolution_of_many) if "searches" in evidence else (_pretrained, _evolution)
    )
    found = [of_pretrained(added["pretrained"])] if added["pretrained"] else []
    if has_evolved:
        found.append(of_evolution(added["evolution"]) if added["evolution"] else _BARREN)
    return found


def _outcome(comparison: Plain, folds: str) -> str:
    """Continue a sentence about a weight with what that weight gave on these folds."""
    found = finding(comparison)
    return f", and gave {found} on {folds}." if found else f". There is {TOO_LITTLE} what that adds."


_PRETRAINED, _EVOLUTION = "The pretrained model", "Evolution"
_BARREN = Addition(_EVOLUTION, "It added nothing. Evolved pipelines have no weight, because none was among the best.")
_FLATTERED = "The folds that evolution saw flatter it, because it bred and chose its pipelines on them."
_NO_GAIN = "they gained too little on the folds kept from them"
_UNCHECKED = f"there is {TOO_LITTLE} their skill from chance"
_WEIGHTED = "The weights were set on these same folds, which flatters both sides a little."


def _pretrained(added: Plain) -> Addition:
    if not added["weight"]:
        return Addition(_PRETRAINED, "It was tried, and earned no weight in the forecast.")
    brief = f"It has {added['weight']:.0%} of the weight"
    if not added["all"]:
        return Addition(_PRETRAINED, f"{brief}.", "What it adds was not measured on the folds.")
    brief += _outcome(added["all"], "the folds")
    more = f"That compares the starting pipelines, combined with it and without it. {_WEIGHTED}"
    return Addition(_PRETRAINED, brief, more, (("", added["all"]),))


def _evolution(added: Plain) -> Addition:
    seen, kept = added["seen"], added["held_out"]
    named = ((" that it saw", seen), (" kept from it", kept))
    comparisons = tuple((name, each) for name, each in named if each)
    if not added["weight"]:
        brief = f"It added nothing. Evolved pipelines have no weight, because {_NO_GAIN if kept else _UNCHECKED}."
        more = f"The table sets its best pipeline, alone, against the starting pipelines combined. {_FLATTERED}"
        return Addition(_EVOLUTION, brief, more if comparisons else "", comparisons)
    brief = f"Its pipelines have {added['weight']:.0%} of the weight"
    if kept:
        brief += _outcome(kept, "the folds kept from it")
        caveat = "The folds kept from it decided its weight, so they flatter it a little."
        caveat = f"{_FLATTERED} {caveat}" if seen else caveat
    else:
        brief += _outcome(seen, "the folds that it saw, which flatter it") if seen else "."
        caveat = "No folds were kept from it, so its gain on new data is unknown."
    more = f"That compares the forecast with what the starting pipelines give. {caveat}"
    return Addition(_EVOLUTION, brief, more, comparisons)


def _share_of(added: Plain) -> str:
    return f"It has weight in {added['used']:,} of the {added['tried']:,} series for which it gave a result."


def _pretrained_of_many(added: Plain) -> Addition:
    if added["all"] is None:
        return Addition(_PRETRAINED, _share_of(added))
    brief = f"{_share_of(added)} In the median of those, it gave {error_change(added['all'])} on the folds."
    return Addition(_PRETRAINED, brief, _WEIGHTED)


def _evolution_of_many(added: Plain) -> Addition:
    folds = (("held_out", "kept from it"), ("seen", "that it saw"))
    gains = [f"{error_change(added[name])} on the folds {which}" for name, which in folds if added[name] is not None]
    if not gains:
        return Addition(_EVOLUTION, _share_of(added))
    brief = f"{_share_of(added)} In the median of those, it gave {', and '.join(gains)}, which flatter it."
    return Addition(_EVOLUTION, brief, "Those series were picked for their gain, so expect less on new data.")
