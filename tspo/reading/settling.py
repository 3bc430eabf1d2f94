"""What was read becomes a collection here: it gets its origin, its covariates' future, loans and totals."""

from collections.abc import Sequence
from dataclasses import replace

from tspo.errors import InputError
from tspo.reading.covariates import Future, checked
from tspo.reading.gathering import Gathered, none_read
from tspo.reading.newcomers import with_loans, with_named
from tspo.reading.options import ReadOptions
from tspo.reading.origins import at_one_origin, at_their_own_ends, why_delisted
from tspo.reading.panel import as_hierarchy
from tspo.reading.table import counted, noting
from tspo.series.fragments import Fragment
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.timeseries import Collection


def settle(gathered: Gathered, options: ReadOptions, stored: Collection | None = None) -> Collection:
    """With --as-of, and in an update of a `stored` collection, all series get one origin."""
    if options.like and not gathered.many:
        raise InputError("--like lends one series the past of another, so it needs several. Give --id-column.")
    shown = {name: gathered.reading[name] for name in ("is_log", "date_order") if name in gathered.reading}
    options = replace(options, **shown)
    fragments, lenders = with_named(gathered.fragments, options.lenders, gathered.levels)
    has_one_origin = stored is not None or options.as_of is not None
    fragments = at_one_origin(fragments, options) if has_one_origin else at_their_own_ends(fragments, options)
    if options.as_of is None and not gathered.is_padded:
        fragments = list(map(_noting_blank_rows, fragments))
    delisted = {each.id: why for each in fragments if has_one_origin and (why := why_delisted(each))}
    if len(delisted) == sum(each.count > 0 for each in fragments) > 0:
        raise InputError(f"No series is left to forecast. {next(iter(delisted.values()))} Give an earlier --as-of.")
    if options.future is not None:
        fragments = _with_future(fragments, options, gathered)
    if gathered.many:
        had_loans = {each.id for each in stored.series if each.lent} if stored else set()
        fragments = with_loans(fragments, lenders, had_loans, gathered.levels)
    series, ended, failed = [], [], dict(gathered.failed)
    for each in fragments:
        failed.pop(id_ := str(each.id), None)
        if each.id in delisted and not gathered.levels:
            failed[id_] = delisted[each.id]
            if each.count >= MIN_OBSERVATIONS:
                ended.append(replace(each.between(0, len(each) - each.idle), notices=()).whole())
            continue
        try:
            series.append(checked(each.whole()))
        except InputError as error:
            failed[id_] = str(error) if options.as_of is None else f"{error} Only those up to --as-of count."
    if not series:
        raise none_read(failed) if gathered.many else InputError(*failed.values())
    collection = Collection(tuple(series), failed, gathered.many, gathered.notices, (), gathered.reading, tuple(ended))
    return as_hierarchy(collection, gathered.levels) if gathered.levels else collection


def _noting_blank_rows(series: Fragment) -> Fragment:
    if series.covariates or not series.count or (blank := series.reach - len(series)) <= 0:
        return series
    return noting(series, f"Left out {counted(blank, 'step')} without a value at the end.")


def _with_future(fragments: Sequence[Fragment], options: ReadOptions, gathered: Gathered) -> list[Fragment]:
    """A series whose future does not fit stays as it is, with a notice. If none fits, the table is wrong."""
    ids = gathered.levels or options.id_column
    future, result, errors = Future(options.future, fragments[0], replace(options, id_column=ids)), [], []
    for series in fragments:
        try:
            result.append(future.attach(series))
        except InputError as error:
            errors.append(error)
            result.append(noting(series, f"--future is not used for this series: {error}"))
    if len(errors) == len(fragments):
        raise errors[0]
    return result
