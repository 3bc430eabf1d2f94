"""The words that tables use for months, for time and for values, in the main European languages."""

import re
import unicodedata
from functools import lru_cache

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari tammikuu styczen stycznia leden ledna ianuarie ocak "
    "gener январь января ιανουαριος",
    "february februar fevrier febrero febbraio fevereiro februari helmikuu luty lutego unor unora februarie subat "
    "febrer февраль февраля φεβρουαριος",
    "march marz maerz mrz mars marzo marco maart mrt marts maaliskuu marzec marca brezen brezna martie marcius "
    "март марта μαρτιος",
    "april avril abril aprile huhtikuu kwiecien kwietnia duben dubna aprilie aprilis nisan апрель апреля απριλιος",
    "may mai mayo maggio maio mei maj maja toukokuu kveten kvetna majus mayis maig май мая μαιος",
    "june juni juin junio giugno junho kesakuu czerwiec czerwca cerven cervna iunie junius haziran juny "
    "июнь июня ιουνιος",
    "july juli juillet julio luglio julho heinakuu lipiec lipca cervenec cervence iulie julius temmuz juliol "
    "июль июля ιουλιος",
    "august aout agosto augustus augusti elokuu sierpien sierpnia srpen srpna augusztus agustos "
    "август августа αυγουστος",
    "september septembre septiembre setiembre settembre setembro syyskuu wrzesien wrzesnia zari septembrie "
    "szeptember eylul сентябрь сентября σεπτεμβριος",
    "october oktober octobre octubre ottobre outubro lokakuu pazdziernik pazdziernika rijen rijna octombrie ekim "
    "октябрь октября οκτωβριος",
    "november novembre noviembre novembro marraskuu listopad listopada listopadu noiembrie kasim "
    "ноябрь ноября νοεμβριος",
    "december dezember decembre diciembre dicembre dezembro desember joulukuu grudzien grudnia prosinec prosince "
    "decembrie aralik декабрь декабря δεκεμβριος",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag "
    "zondag segunda terca quarta quinta sexta feira"
)
_NUMERALS = "i ii iii iv v vi vii viii ix x xi xii"


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Text without letter case, accents or stray spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def _set(words: str) -> frozenset[str]:
    return frozenset(fold(word).replace("_", " ") for word in words.split())


def _month_numbers() -> dict[str, int]:
    """Every name, and every abbreviation of three letters or more that fits one month only."""
    meanings: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTHS, 1):
        for name in _set(names):
            for length in range(3, len(name)):
                meanings.setdefault(name[:length], set()).add(number)
    short = {prefix: min(numbers) for prefix, numbers in meanings.items() if len(numbers) == 1}
    return short | {"mar": 3} | {name: number for number, names in enumerate(_MONTHS, 1) for name in _set(names)}


MONTHS = _month_numbers()
WEEKDAYS = frozenset(name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 5, len(name)))
ROMAN = {name: number for number, name in enumerate(_NUMERALS.split(), 1)}
DATE_PARTS = {
    "year": _set("year years yr yyyy yy jahr annee an ano anno anio jaar ar rok vuosi год"),
    "quarter": _set("quarter qtr quartal trimestre kwartaal kvartal"),
    "month": _set("month months mon mo mm mnth monat mois mes mese maand manad maned miesiac месяц"),
    "week": _set("week wk kw woche kalenderwoche semaine semana settimana vecka uge uke iso_week"),
    "day": _set("day dd dy da tag jour dia giorno dag dzien день day_of_month"),
    "yearday": _set("doy day_of_year dayofyear yday"),
    "hour": _set("hour hr hh stunde heure hora ora uur hour_ending he"),
    "minute": _set("minute mi mn minuto minuut"),
    "second": _set("second sec ss sekunde"),
}
_DATE_WORDS = _set(
    "ds date dates datetime time timestamp ts dt period periode periodo datum zeit zeitpunkt zeitraum zeitstempel "
    "fecha data dato tid tijd temps epoch unix unixtime yearmonth yyyymm yyyymmdd дата"
).union(*(DATE_PARTS[part] for part in ("year", "quarter", "month", "week", "day")))
STEP_NAMES = _set("t step steps timestep time_step time_idx")
ROW_NUMBER_NAMES = _set("index idx row rows rowname rownames row_number n no nr num number obs id unnamed_0 x")
VALUE_NAMES = _set("y target value values obs_value observation_value val wert valeur valor valore waarde")
ID_NAMES = _set("unique_id item_id")
END_WORDS = _set("end ends ending ended endtime he to until bis ende endzeit fin fine hasta eind tot slut")
INTERVAL_WORDS = _set(
    "period periods periodid periode periodo interval intervall intervalo slot block halfhour hour hours hr hh he sp "
    "ptu isp mtu stunde viertelstunde heure hora ora uur"
)
# What is numbered as it is issued; what has a number for a name; the words for such a number; and for what is measured.
DOCUMENT_WORDS = _set(
    "receipt ticket transaction trans txn tx invoice order bill check cheque docket voucher booking reference ref "
    "serial sequence seq document doc bon kassenbon beleg rechnung quittung auftrag bestellung bestell transaktion "
    "vorgang facture commande recu factura pedido recibo folio fattura scontrino ordine factuur kvitto"
)
LABEL_WORDS = _set("till register terminal cashier clerk sku plu ean barcode zip postcode kasse filiale caisse caja")
# These are labels only with a word for a number: Stock is an amount, and StockCode is not.
NUMBERED_WORDS = _set(
    "pos store shop branch employee customer member account card table item product article stock kunde kunden artikel"
)
NUMBER_WORDS = _set("id no nr num number nummer numero n code key")
AMOUNT_WORDS = _set(
    "amount amt sales revenue turnover total sum price cost value quantity qty units count volume of sold paid "
    "betrag umsatz menge anzahl preis summe montant prix quantite importe precio cantidad ventas importo bedrag aantal"
)
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|average|mean|annual)\b",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A column's name as its words alone: `Obs_Value (EUR)` gives `obs value`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", name))
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def names_time(name: str) -> bool:
    """Whether a column of this name is likely to hold the time."""
    words = plain_name(name).split()
    decisive = {"date", "datetime", "timestamp", "datum", "fecha", "epoch", "unix"}
    return bool(words) and (all(word in _DATE_WORDS for word in words) or not decisive.isdisjoint(words))


def date_part(name: str) -> str | None:
    """The part of a date that a column of this name holds."""
    plain = plain_name(name)
    plain = re.sub(r"^(fiscal|calendar|financial|ref|reference) | (number|no|name|code)$", "", plain)
    return next((part for part, names in DATE_PARTS.items() if plain in names), None)
