"""How a source was read."""

from typing import Any

from tspo.api.options import read_data
from tspo.pipeline.preparation import Workbench
from tspo.series import describe


def inspect(series: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The facts of one series; for several, a list of them under "series"."""
    data = read_data(series, options)
    found = [
        describe(each) | {"periods": sorted(Workbench(each, given=data.periods).periods(len(each)))}
        for each in data.collection.series
    ]
    if not data.collection.many:
        return found[0]
    collection = data.collection
    return {
        "n_series": len(found),
        "series": found,
        "failed_series": collection.failed,
        "notices": list(collection.notices),
    }
