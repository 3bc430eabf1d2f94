"""`tspo update`: updating the pipeline of a run folder, and the files beside it."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from tspo.api.options import READING, with_bounds
from tspo.api.pipeline import forecaster_of, load
from tspo.api.updates import update_pipeline
from tspo.errors import TspoWarning
from tspo.pretrained.choice import choose_pretrained
from tspo.run.export import FILES, SUMMARY
from tspo.run.result import SUMMARY_VERSION
from tspo.run.updated_files import write_update
from tspo.storage.files import read_json
from tspo.storage.folder import finished_run
from tspo.storage.inputs import refuse_overwriting, sources_of


def update_folder(
    folder: Path, source: Any, overrides: Any, device: str, options: dict[str, Any]
) -> dict[str, Any] | None:
    """Give the folder's new summary, or None if nothing was new."""
    choose_pretrained("auto", device)
    with finished_run(folder):
        refuse_overwriting([folder / name for name in (*FILES, "scores.csv")], sources_of(source, options, overrides))
        with warnings.catch_warnings():
            # The update refits anyway.
            warnings.filterwarnings("ignore", "This pipeline was saved under", TspoWarning)
            stored = with_bounds(forecaster_of(load(folder)), {}, device)
        if not stored.reading_hints:
            # An earlier release kept the options of reading only in its summary.
            given = read_json(folder / SUMMARY, SUMMARY_VERSION).get("settings", {})
            hints = {name: given[name] for name in READING if name != "future" and given.get(name) is not None}
            stored = replace(stored, reading_hints=hints)
        with warnings.catch_warnings(record=True, action="always", category=TspoWarning) as caught:
            updated, notices = update_pipeline(stored, source, overrides, options)
        notices += [str(each.message) for each in caught or () if each.category is TspoWarning]
        return None if updated is stored else write_update(folder, stored, updated, notices)
