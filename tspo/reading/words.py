"""Tables use these words for months, for time and for values, in the main European languages."""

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
    """Remove letter case, accents and stray spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def word_set(words: str) -> frozenset[str]:
    return frozenset(fold(word).replace("_", " ") for word in words.split())


def _month_numbers() -> dict[str, int]:
    """Number every name, and every abbreviation of three letters or more that fits one month only."""
    meanings: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTHS, 1):
        for name in word_set(names):
            for length in range(3, len(name)):
                meanings.setdefault(name[:length], set()).add(number)
    short = {prefix: min(numbers) for prefix, numbers in meanings.items() if len(numbers) == 1}
    return short | {"mar": 3} | {name: number for number, names in enumerate(_MONTHS, 1) for name in word_set(names)}


MONTHS = _month_numbers()
WEEKDAYS = frozenset(name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 5, len(name)))
ROMAN = {name: number for number, name in enumerate(_NUMERALS.split(), 1)}
DATE_PARTS = {
    "year": word_set(
        "year years yr yyyy yy jahr annee an ano anno anio jaar ar rok vuosi год 年 年度 fy gjahr geschaftsjahr "
        "schuljahr wirtschaftsjahr"
    ),
    "quarter": word_set("quarter qtr quartal trimestre kwartaal kvartal"),
    "month": word_set("month months mon mo mm mnth monat mois mes mese maand manad maned miesiac месяц 月"),
    "week": word_set("week wk kw woche kalenderwoche semaine semana settimana vecka uge uke iso_week"),
    "day": word_set("day dd dy da tag jour dia giorno dag dzien день day_of_month"),
    "yearday": word_set("doy day_of_year dayofyear yday"),
    "hour": word_set("hour hr hh stunde heure hora ora uur hour_ending he"),
    "minute": word_set("minute mi mn minuto minuut"),
    "second": word_set("second sec ss sekunde"),
}
_DATE_WORDS = word_set(
    "ds date dates datetime time timestamp ts dt period periode periodo datum zeit zeitpunkt zeitraum zeitstempel "
    "fecha data dato tid tijd temps epoch unix unixtime yearmonth yyyymm yyyymmdd дата "
    "fiscper 日付 年月 年月日 基準日 日期"
).union(*(DATE_PARTS[part] for part in ("year", "quarter", "month", "week", "day")))
# These words say which kind of year or period a column holds.
_QUALIFIERS = word_set("fiscal calendar financial ref reference school academic tax crop posting accounting nth")
# These words may stand in a date and mean nothing, as in "1st of May".
DATE_FILLERS = word_set("st nd rd th er de del of at um uhr dst fy yr y r г 年 年度 月 日 火 水 木 金 土 년 월 일")
STEP_NAMES = word_set("t step steps timestep time_step time_idx")
ROW_NUMBER_NAMES = word_set("index idx row rows rowname rownames row_number n no nr num number obs id unnamed_0 x")
VALUE_NAMES = word_set("y target value values obs_value observation_value val wert valeur valor valore waarde")
YES = word_set("1 true t yes y x on ja j wahr waar oui vrai si sim vero verdadero verdadeiro tak да ✓ ✔")
NO = word_set("0 false f no n off nein nee nej falsch onwaar non faux nao falso nie нет")
ID_NAMES = word_set("unique_id item_id")
END_WORDS = word_set("end ends ending ended endtime he to until bis ende endzeit fin fine hasta eind tot slut")
INTERVAL_WORDS = word_set(
    "period periods periodid periode periodo interval intervall intervalo slot block halfhour hour hours hr hh he sp "
    "ptu isp mtu stunde viertelstunde heure hora ora uur"
)
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|average|mean|annual)\b",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Reduce a column's name to its words: `Obs_Value (EUR)` gives `obs value`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", name))
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def names_time(name: str) -> bool:
    words = plain_name(name).split()
    decisive = {"date", "datetime", "timestamp", "datum", "fecha", "epoch", "unix"}
    words = [word for word in words if word not in _QUALIFIERS]
    return bool(words) and (all(word in _DATE_WORDS for word in words) or not decisive.isdisjoint(words))


def date_part(name: str) -> str | None:
    """Return the part of a date, such as "month", that a column of this name holds."""
    plain = plain_name(name)
    plain = re.sub(rf"^({'|'.join(_QUALIFIERS)}) | (number|no|name|code)$", "", plain)
    return next((part for part, names in DATE_PARTS.items() if plain in names), None)


def month_number(cell: str) -> int | None:
    """Read a month that is written like March, 3, M03, 3月 or III."""
    word = fold(cell).rstrip(".")
    digits = re.fullmatch(r"m?(0?[1-9]|1[0-2])[月월]?", word)
    return int(digits[1]) if digits else MONTHS.get(word) or ROMAN.get(word)


def first_month(cell: str) -> int | None:
    """Read the start of a quarter that is written like Apr-Jun."""
    months = [MONTHS.get(word, 0) for word in re.split(r"\.? ?(?:[-–]| to ) ?", fold(cell).rstrip("."))]
    return months[0] if len(months) == 2 and all(months) and (months[1] - months[0]) % 12 == 2 else None


def quarter_number(cell: str) -> int | None:
    """Read a quarter that is written like Q3, 3rd quarter or III."""
    words = "|".join(("q", "t", "k", *DATE_PARTS["quarter"]))
    found = re.fullmatch(rf"(?:{words})?\.? ?0?([1-4]|i{{1,3}}|iv)(?:st|nd|rd|th|er|e|\.)? ?(?:{words})?", fold(cell))
    return (ROMAN.get(found[1]) or int(found[1])) if found else None
