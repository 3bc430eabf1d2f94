"""Some columns of numbers name things, such as receipts and tills, and measure nothing."""

import re

import numpy as np

from tspo.reading.numbers import numbers_in
from tspo.reading.table import Column, Dates, Table, time_order
from tspo.reading.words import VALUE_NAMES, plain_name, word_set
from tspo.series.timeseries import Floats
from tspo.series.zones import DAY, NO_TIME, Ints

# Documents are numbered as they are issued, and labels have a number for a name. Neither number is an amount.
DOCUMENT_WORDS = word_set(
    "receipt ticket transaction trans txn tx invoice order bill check cheque docket voucher booking reference ref "
    "serial sequence seq document doc bon kassenbon beleg rechnung quittung auftrag bestellung bestell transaktion "
    "vorgang facture commande recu factura pedido recibo folio fattura scontrino ordine factuur kvitto"
)
LABEL_WORDS = word_set(
    "till register terminal cashier clerk sku plu ean barcode zip postcode kasse filiale caisse caja"
)
# These are labels only with a word for a number: Stock is an amount, and StockCode is not.
NUMBERED_WORDS = word_set(
    "pos store shop branch employee customer member account card table item product article stock kunde kunden artikel"
)
NUMBER_WORDS = word_set("id no nr num number nummer numero n code key")
AMOUNT_WORDS = word_set(
    "amount amt sales revenue turnover total sum price cost value quantity qty units count volume of sold paid "
    "betrag umsatz menge anzahl preis summe montant prix quantite importe precio cantidad ventas importo bedrag aantal"
)
_STUDIED_ROWS = 20_000  # This bounds the time spent on a long log.
# Fewer distinct numbers than this may rise by chance.
_TELLING_COUNT = 8
_ROWS_A_RECEIPT = 10  # A number that lasts for more rows than this names a series, not a receipt.
_NOUNS = DOCUMENT_WORDS | LABEL_WORDS | NUMBERED_WORDS
# A noun and the word for a number may be written as one, as in invoiceno or Belegnummer.
_JOINED = re.compile(rf"(?:{'|'.join(_NOUNS)})s?(?:{'|'.join(NUMBER_WORDS)})")
_WHOLE = re.compile(r"[^\W\d]?\d+[^\W\d]?(\.0)?")


def is_identifier(table: Table, column: Column, dates: Dates, aggregate: str | None) -> bool:
    """The name decides where the rows are combined. Otherwise the name and the numbers decide together."""
    words = plain_name(column.name).split()
    if column.is_called(VALUE_NAMES) or not AMOUNT_WORDS.isdisjoint(words):
        return False
    is_marked = not NUMBER_WORDS.isdisjoint(words) or "#" in column.name
    has_noun = not _NOUNS.isdisjoint(words)
    is_called_so = words[-1:] == ["id"] or any(map(_JOINED.fullmatch, words)) or (is_marked and has_noun)
    is_noun = bool(words) and words[-1] in DOCUMENT_WORDS | LABEL_WORDS | {"no", "nr", "code"}
    if not (is_called_so or is_noun or aggregate == "sum"):
        return False
    if is_called_so and aggregate:
        return True
    if sum(bool(_WHOLE.fullmatch(cell)) for cell in column.sample) < 0.9 * len(column.sample):
        return False
    head = Column(table.label(column), column.cells[:_STUDIED_ROWS])
    numbers, wall = numbers_in(table, head), dates.wall[:_STUDIED_ROWS]
    known = np.isfinite(numbers) & (wall != NO_TIME)
    numbers, wall = numbers[known], wall[known]
    if len(numbers) < 3:
        return False
    is_log = _is_log(wall)
    if is_noun and is_log and aggregate and words[-1] in LABEL_WORDS:
        return True
    if is_called_so or is_noun:
        least = 3 if is_called_so or is_log else _TELLING_COUNT
        return _runs_on(numbers, wall, least) or (is_log and bool(aggregate) and _are_codes(numbers, wall))
    return is_log and _runs_on(numbers, wall, _TELLING_COUNT)


def _is_log(wall: Ints) -> bool:
    """In a log, the times repeat or keep to no step."""
    if not len(gaps := np.diff(np.sort(wall))):
        return True
    return bool((gaps == 0).mean() > 0.1 or (np.abs(gaps - np.median(gaps)) > 0.15 * np.median(gaps)).mean() > 0.3)


def _runs_on(numbers: Floats, wall: Ints, least: int) -> bool:
    """Tell whether the numbers rise with the time, if only within each day."""
    order = time_order(wall)
    moves, same_day = np.diff(numbers[order]), np.diff(wall[order] // DAY) == 0
    if (moves[same_day] > 0).sum() >= 2 * _TELLING_COUNT:
        moves = moves[same_day]
    return bool((moves > 0).sum() >= least - 1 and (moves < 0).sum() * 10 <= (moves > 0).sum())


def _are_codes(numbers: Floats, wall: Ints) -> bool:
    """Tell whether a log has a new number every few rows, as when several tills count on their own."""
    stamps, counts = np.unique(wall, return_counts=True)
    # A file of several series repeats its times too, but equally often and at one step.
    is_uneven = _is_log(stamps) or (np.diff(counts) != 0).mean() > 0.5
    return bool(is_uneven and len(np.unique(numbers)) >= max(_TELLING_COUNT, len(numbers) / _ROWS_A_RECEIPT))
