"""What people call summaries and units in a table, in the languages of common spreadsheets."""

import functools
import re
import unicodedata

from timbre_jax.data.audio import SUFFIXES


def plain(text: str) -> str:
    """What two spellings of a name share: no letter case, accents, or kind of space."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(bare.casefold().replace("_", " ").replace("-", " ").split())


def _bare(text: str) -> str:
    """Without punctuation, or a remark such as "(n = 12)"."""
    return plain(re.sub(r"(?<=.)[(\[（].*|=.*|[^\w\s]", " ", text))


def _words(listed: str) -> frozenset[str]:
    return frozenset(map(_bare, listed.split(",")))


_STATISTICS = {
    "sum": _words(
        "total, totals, subtotal, sub-total, sum, sums, σύνολο, totaux, somme, summe, summen, "
        "gesamt, insgesamt, gesamtsumme, zwischensumme, ergebnis, gesamtergebnis, totale, totali, "
        "somma, totales, suma, soma, totais, totaal, eindtotaal, subtotaal, som, totalt, summa, "
        "i alt, yhteensä, razem, ogółem, celkem, součet, összesen, toplam, итого, итог, всего, "
        "сумма, разом, всього, 合計, 小計, 総計, 計, 集計, 合计, 总计, 小计, 總計, 总和, 汇总, "
        "합계, 총계, 소계, المجموع, סה״כ"
    ),
    "mean": _words(
        "mean, means, average, averages, avg, m, overall, all, moyenne, moyennes, moy, mittelwert, "
        "mittel, mw, durchschnitt, ø, media, medias, promedio, gemiddelde, medel, medelvärde, "
        "gennemsnit, gjennomsnitt, keskiarvo, średnia, průměr, átlag, ortalama, μέσος όρος, "
        "среднее, среднее значение, середнє, 平均, 平均値, 平均值, 평균, المتوسط, ממוצע"
    ),
    "median": _words("median, médiane, mediana, mediaan, медиана, 中央値, 中位数, 중앙값"),
    "count": _words(
        "count, counts, n, number, nombre, nb, effectif, anzahl, recuento, cuenta, conteggio, "
        "contagem, aantal, antal, liczba, počet, количество, 件数, 個数, 计数, 数量, 개수"
    ),
    "spread": _words(
        "sd, s.d., std, stdev, stddev, std dev, st dev, std deviation, standard deviation, se, "
        "sem, standard error, std error, var, variance, σ, écart-type, standardabweichung, stabw, "
        "varianz, desviación estándar, desviación típica, varianza, deviazione standard, dev st, "
        "desvio padrão, standaarddeviatie, odchylenie standardowe, стандартное отклонение, "
        "標準偏差, 标准差, 표준편차"
    ),
    "min": _words("min, minimum, mínimo, минимум, мин, 最小, 最小値, 最小值, 최소"),
    "max": _words("max, maximum, máximo, massimo, максимум, макс, 最大, 最大値, 最大值, 최대"),
}
_NAMES_OF_UNITS = _words(
    "unit, units, scale, range, unité, unités, échelle, einheit, einheiten, skala, unidad, "
    "unidades, escala, unità, unidade, eenheid, enhet, enhed, yksikkö, jednostka, jednotka, birim, "
    "единица, единицы, ед. изм., шкала, 単位, 单位, 單位, 단위"
)
_UNITS = _words(
    "s, sec, secs, second, seconds, ms, msec, milliseconds, min, minutes, hz, khz, hertz, db, "
    "dba, dbfs, db spl, lufs, cents, semitones, mel, bark, erb, sone, acum, asper, midi, years, "
    "percent, ratio, points, pts, score, rating, likert, a.u., au, unitless, dimensionless, "
    "secondes, sekunden, sek, punkte, segundos, puntos, secondi, punti, с, сек, мс, гц, дб, баллы, "
    "秒, 点, 分, 초, id, name, file, filename, text, string, label, number, yes/no"
)
_END = r"[+−-]?\d+([.,]\d+)?"
_UNIT_FORMS = re.compile(
    rf"[(\[（].*[)\]）]|[%‰°]|(\w+ )?{_END} ?([–—/~…-]|\.\.+|[^\W\d]{{1,3}}) ?{_END}( \w+)?"
)


def is_file_name(cell: str) -> bool:
    return cell[cell.rfind(".") :].lower() in SUFFIXES


@functools.lru_cache(2**16)
def statistic(cell: str) -> str | None:
    """What a label such as "Mean:" or "Cello total" names, if anything."""
    if is_file_name(cell) or not re.search(r"[^\d\s.,+-]", cell):
        return None
    if cell in ("Σ", "∑"):  # Its lower case is a spread, and the other is no letter.
        return "sum"
    whole, words = _bare(cell), cell.split()
    if named := next((name for name, own in _STATISTICS.items() if whole and whole in own), None):
        return named
    # Not the short words, or "C min" and "take n" would be summaries.
    ends = {_bare(word) for word in words[:1] + words[-1:]} - {"all", "number", "media"}
    ends = {word for word in ends if len(word) > 2 or not word.isascii()}
    return next((name for name in ("mean", "sum", "count") if ends & _STATISTICS[name]), None)


def may_name_person(cell: str) -> bool:
    """Max, Min, or initials."""
    return cell.isascii() and len(_bare(cell)) <= 3 and _bare(cell) not in ("sum", "avg", "all")


@functools.lru_cache(2**16)
def names_units(cell: str) -> bool:
    return _bare(cell) in _NAMES_OF_UNITS


def is_unit(cell: str) -> bool:
    """Such as "Hz", "in dB", "[ms]" or "1 to 7"."""
    bare = _bare(cell).removeprefix("in ").removeprefix("en ")
    return bare in _UNITS or bare in _NAMES_OF_UNITS or bool(_UNIT_FORMS.fullmatch(cell))
