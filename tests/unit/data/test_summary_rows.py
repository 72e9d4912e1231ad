"""Rows of totals and units. In each table, the rows that are not data start with `!`."""

import re
import warnings

import openpyxl
import pytest

from timbre_jax import InputWarning
from timbre_jax.data.table_reading import LISTENER, SOUND, read_table
from timbre_jax.pipelines.perceptual_vae.data.ratings import read_ratings

FILES = "a.wav,1,0.5|b.wav,2,0.25|c.wav,6,0.3"
NAMES = FILES.replace(".wav", "")
ANSWERS = "Ann,a,1|Ann,b,4|Bo,a,2|Bo,b,7"
WORDS = ["Total", "GRAND TOTAL:", "Mean (n=3)", "Std. Dev.", "N", "Max", "Moyenne", "Écart-type"]
WORDS += ["Gesamt", "Ø", "Promedio", "Totaal", "Średnia", "Итого", "合計", "평균", "Σ"]
WITH_OTHER_ROWS = {
    **{word: f"sound,warm,dull|{FILES}|!{word},40,40" for word in WORDS},
    "top": f"sound,warm,dull|!Total,9,1.05|{FILES}",
    "top, under other headings": f"Klang,warm,dull|!Summe,9,1.05|!,Hz,dB|{FILES}",
    "bare names": f"sound,warm,dull|{NAMES}|!Sum,9,1.05|!Mean,3,0.35|!SD,2.6,0.13|!Count,3,3",
    "bare extremes": f"sound,warm,dull|{NAMES}|!Min,1,0.25|!Max,6,0.5|!Median,2,0.3",
    "no label": f"sound,warm,dull|{FILES}|!,9,1.05",
    "a language that is not listed": f"sound,warm,dull|{FILES}|!Jumla,9,1.05",
    "formulas without results": f"sound,warm,dull|{NAMES}|!Total,,",
    "mean and spread": f"sound,warm,dull|{NAMES}|!Mean,3 ± 2.6,0.35 ± 0.13",
    "margin": ",sound,warm|,a,1|,b,2|!Total,,5",
    "beside a sound of that name": "sound,warm|total.wav,1|mean.wav,2|!Total,3",
    "subtotals": "listener,sound,warm|A,a,1|A,b,4|!A Total,,5|B,a,2|B,b,7|!B Total,,9|!Total,,14",
    "of each listener": "listener,sound,warm|A,a,1|A,b,4|!A,Mean,2.5|B,a,2|B,b,7|!B,Mean,4.5",
    "of each sound": f"listener,sound,warm|{ANSWERS}|!Mean,a,1.5|!Mean,b,5.5",
    "with Max": f"listener,sound,warm|{ANSWERS}|Max,a,0|Max,b,1|!Mean,a,1|!Mean,b,4",
    "counts in every column": f"listener,sound,warm|{ANSWERS}|!Count,4,4",
    "words": "listener,sound,expression|1,a,mean|2,a,total|!Total,,2",
    "choices": "listener,pair,word,correct|1,1,mean,yes|2,1,warm,no|!Average,,,50%",
    "curve": "seconds,value|!s,Hz|0,100|1,200|!Mean,150|!Max,200",
    "curve under other headings": "Zeit,Wert|!Sek.,Hz|0,100|1,200",
    "one column": "value|!Hz|100|200|300",
    "scales": f"sound,warm,dull|!,1-7,0 to 1|{FILES}",
    "units in brackets": f"sound,warm,dull|!(name),[dB],(%)|{NAMES}",
    "named units": f"sound,warm,dull|{NAMES}|!Einheit,Punkte,dB",
    "no units": f"sound,warm,dull|!,-,-|{NAMES}|!Unit,-,-",
    "a ratio's unit": f"sound,warm,dull|!,dB,1|{FILES}",
    "units in words": f"sound,warm,dull|!Which file?,How warm is it?,How dull?|{FILES}",
    "units for each group": "sound,warm|!,dB|a,1|b,2|!,dB|c,3|d,4",
}
ALL_DATA = {
    "files": "sound,warm|a.wav,1|b.wav,2|total.wav,3|Mean.WAV,2|sum 41.mp3,8",
    "a listener called Max": f"listener,sound,warm|{ANSWERS}|Max,a,2|Max,b,7",
    "initials among numbers": "listener,sound,warm|1,a,1|2,a,2|3,a,3|4,a,3|SD,a,3|N,a,1",
    "expressions": "listener,sound,expression|1,a,warm|3,a,total|2,a,mean|pilot,a,average",
    "a word": "listener,pair,word,correct|1,1,warm,1|1,2,dull,1|1,3,mean,1",
    "notes": "sound,warm,notes|a,1,|b,3,|c,2,average",
    "chords": "sound,warm|C maj,1|D maj,2|C min,1",
    "a ramp": "seconds,value|1,100|2,200|3,300",
    "one name without its ending": "sound,warm|a.wav,1|b,2|c.wav,3",
    "names like units": "sound,warm|s,1|scale,2|db,n/a|1-2,3",
}


def written(path, table):
    rows = [line.removeprefix("!").split(",") for line in table.split("|")]
    if path.suffix == ".csv":
        path.write_text("\n".join(map(",".join, rows)), "utf-8")
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([float(c) if re.fullmatch(r"\d[\d.]*", c) else c or None for c in row])
    book.save(path)
    return path


@pytest.mark.parametrize("name", [*WITH_OTHER_ROWS, *ALL_DATA])
def test_just_the_rows_that_are_not_data_are_left_out_and_told(name, tmp_path):
    table = (WITH_OTHER_ROWS | ALL_DATA)[name]
    lines = dict(enumerate(table.split("|")[1:], 2))
    for path in (tmp_path / "t.csv", tmp_path / "t.xlsx"):
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as told:
            read = read_table(written(path, table), (*SOUND, *LISTENER))
        assert read.lines == [line for line, row in lines.items() if row[0] != "!"]
        messages = "".join(str(own.message) for own in told if "left out" in str(own.message))
        assert sorted(map(int, re.findall(r"(\d+) \('", messages))) == sorted(
            lines.keys() - read.lines
        )
        assert all(str(path) in str(own.message) for own in told) and (messages or not told)


def test_a_name_alone_leaves_nothing_out(tmp_path):
    with pytest.warns(InputWarning, match=r"line 4 \('total'\): read as data"):
        assert len(read_table(written(tmp_path / "t.csv", "sound,warm|a,1|b,2|total,5")).rows) == 3


def test_decimal_commas_add_up(tmp_path):
    (tmp_path / "t.csv").write_text("sound;warm\na;0,5\nb;0,26\nc;0,1\nMittelwert;0,29")
    with pytest.warns(InputWarning, match="line 5 .*left out"):
        assert read_table(tmp_path / "t.csv").numbers("warm").tolist() == [0.5, 0.26, 0.1]


def test_a_total_does_not_set_the_scale_of_ratings(tmp_path):
    path = written(tmp_path / "t.csv", "sound,warm|a.wav,1|b.wav,4|total.wav,7|Total,12")
    with pytest.warns(InputWarning, match="line 5"):
        ratings = read_ratings(path, ["a.wav", "b.wav", "total.wav"])
    assert ratings.values.ravel().tolist() == [-1, 0, 1]


@pytest.mark.parametrize(("units", "cause"), [("ms,Hz", "named seconds"), ("s,kHz", "not kHz")])
def test_a_curve_in_other_units_is_refused(units, cause, tmp_path, refused):
    path = written(tmp_path / "t.csv", f"time,value|{units}|0,1|500,2")
    assert cause in refused("follow", "centroid", f"--table={path}", f"--out={tmp_path}/a.wav")
