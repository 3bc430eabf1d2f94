"""This module says in words whether the intervals held, and what the pretrained model and evolution added."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tspo.report.wording import MIN_GAIN, number, percent

Plain = dict[str, Any]
# This interval is judged for all of them, because a wider one is missed too seldom to tell.
JUDGED_LEVEL = 80
# A miss by fewer points than this matters to nobody, however many values show it.
TOLERANCE = 0.03
# With fewer independent windows, the spread between them says too little.
MIN_WINDOWS = 3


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


def margin(comparison: Plain) -> float | None:
    """Return the gain's margin of error, as a share of the error like the gain itself."""
    size = abs(comparison["without"])
    return comparison["margin"] / size if comparison["margin"] is not None and size else None


def held(coverage: Plain, level: Plain) -> float:
    return 1 - (level["below"] + level["above"]) / coverage["values"]


def coverage_brief(coverage: Plain | None) -> str | None:
    """Judge the intervals in a sentence, by the later folds if those were checked, since that is stricter."""
    if not coverage or not (checked := coverage["later"] or coverage["all"]):
        return None
    level = next(each for each in checked["levels"] if each["level"] == JUDGED_LEVEL)
    share, slack = held(checked, level), max(2 * level["error"], TOLERANCE)
    if checked["windows"] < MIN_WINDOWS:
        finding = "too few windows to judge by"
    elif abs(share - JUDGED_LEVEL / 100) <= slack:
        finding = "as promised" if abs(share - JUDGED_LEVEL / 100) <= TOLERANCE else "within chance of its promise"
    else:
        finding = "too narrow" if share < JUDGED_LEVEL / 100 else "wider than needed"
    folds = "on folds after those that calibrated it" if coverage["later"] else "on the folds that calibrated it"
    return f"The {JUDGED_LEVEL}% interval held {share:.0%} of the values {folds}: {finding}."


def additions_of(evidence: Mapping[str, Any]) -> list[Addition]:
    """`evidence` is what `gathered` returns, or one search's record."""
    if not (added := evidence.get("additions")):
        return []
    if "searches" in evidence:
        return [_pretrained_of_many(added["pretrained"]), _evolution_of_many(added["evolution"])]
    return [_pretrained(added["pretrained"]), _evolution(added["evolution"])]


def _change(saved: float) -> str:
    if abs(saved) <= MIN_GAIN:
        return "the same error"
    return f"{percent(abs(saved))} {'less' if saved > 0 else 'more'} error"


def _doubt(comparison: Plain) -> str:
    if (size := margin(comparison)) is None:
        return ", on too few windows to judge by"
    return ", which may be chance" if MIN_GAIN < abs(gain(comparison)) <= size else ""


_PRETRAINED, _EVOLUTION = "The pretrained model", "Evolution"
_ABSENT = Addition(_PRETRAINED, "", "It took no part in this search.")
_BARREN = Addition(_EVOLUTION, "", "No evolved pipeline was among the best, so it added nothing.")
_FLATTERED = "The folds that evolution saw flatter it, because it bred and chose its pipelines on them."
_NO_GAIN = "they showed no clear gain on the folds kept from them"
_UNCHECKED = "there are too few validation windows to tell their skill from chance"
_WEIGHTED = "The weights were set on these same folds, which flatters both sides a little."


def _pretrained(added: Plain | None) -> Addition:
    if added is None:
        return _ABSENT
    if not added["weight"]:
        return Addition(_PRETRAINED, "It was tried, and earned no weight in the forecast.")
    brief = f"It has {added['weight']:.0%} of the weight"
    if not added["all"]:
        return Addition(_PRETRAINED, f"{brief}.", "What it adds was not measured on the folds.")
    brief += f", and gave {_change(gain(added['all']))} on the folds{_doubt(added['all'])}."
    more = f"That compares the starting pipelines, combined with it and without it. {_WEIGHTED}"
    return Addition(_PRETRAINED, brief, more, (("", added["all"]),))


def _evolution(added: Plain | None) -> Addition:
    if added is None:
        return _BARREN
    seen, kept = added["seen"], added["held_out"]
    named = ((" that it saw", seen), (" kept from it", kept))
    comparisons = tuple((name, each) for name, each in named if each)
    if not added["weight"]:
        brief = f"It added nothing. Evolved pipelines have no weight, because {_NO_GAIN if kept else _UNCHECKED}."
        more = f"The table sets its best pipeline, alone, against the starting pipelines combined. {_FLATTERED}"
        return Addition(_EVOLUTION, brief, more if comparisons else "", comparisons)
    brief = f"Its pipelines have {added['weight']:.0%} of the weight"
    if kept:
        brief += f", and gave {_change(gain(kept))} on the folds kept from it{_doubt(kept)}."
        caveat = "The folds kept from it decided its weight, so they flatter it a little."
        caveat = f"{_FLATTERED} {caveat}" if seen else caveat
    else:
        brief += f", and gave {_change(gain(seen))} on the folds that it saw, which flatter it." if seen else "."
        caveat = "No folds were kept from it, so its gain on new data is unknown."
    more = f"That compares the forecast with what the starting pipelines give. {caveat}"
    return Addition(_EVOLUTION, brief, more, comparisons)


def _share_of(added: Plain) -> str:
    return f"It has weight in {added['used']:,} of the {added['tried']:,} series for which it gave a result."


def _pretrained_of_many(added: Plain | None) -> Addition:
    if added is None:
        return _ABSENT
    if added["all"] is None:
        return Addition(_PRETRAINED, _share_of(added))
    brief = f"{_share_of(added)} In the median of those, it gave {_change(added['all'])} on the folds."
    return Addition(_PRETRAINED, brief, _WEIGHTED)


def _evolution_of_many(added: Plain | None) -> Addition:
    if added is None:
        return _BARREN
    folds = (("held_out", "kept from it"), ("seen", "that it saw"))
    gains = [f"{_change(added[name])} on the folds {which}" for name, which in folds if added[name] is not None]
    if not gains:
        return Addition(_EVOLUTION, _share_of(added))
    brief = f"{_share_of(added)} In the median of those, it gave {', and '.join(gains)}, which flatter it."
    return Addition(_EVOLUTION, brief, "Those series were picked for their gain, so expect less on new data.")


def comparison_row(comparison: Plain) -> list[str]:
    """Format the error without and with the addition, and the change with its margin."""
    change, size = f"{-gain(comparison):+.1%}".replace("-", "−"), margin(comparison)
    errors = [number(comparison[name]) for name in ("without", "with")]
    return [*errors, change + ("" if size is None else f" ± {size:.1%}")]
