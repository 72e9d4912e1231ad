import hypothesis
import numpy as np
import openpyxl
import pytest
from hypothesis import strategies as st

from timbre_jax import InputError, InputWarning
from timbre_jax.data import tables
from timbre_jax.data.table_reading import read_table

CLEAN = "sound,métallique,warm\nà.wav,0.5,-1.25\nb.wav,,0.125\n"
SEMICOLONS = CLEAN.replace(",", ";").replace("0.", "0,").replace("1.", "1,")
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "stated separator": f"sep=;\r\n{SEMICOLONS}".encode(),
    "title and gaps": f"My ratings, 2026,\n\n{CLEAN}\n,,\n".encode(),
    "loose headings": CLEAN.replace("sound,métallique", " Sound , METALLIQUE").encode(),
    "typed": CLEAN.replace("-1", "−1").replace(",,", ", n/a ,").encode(),
    "spare columns": CLEAN.replace("\n", ",,\n").encode(),
}


def check(path):
    table = read_table(path, ["sound"])
    assert table.texts(table.require("sound")) == ["à.wav", "b.wav"]
    values = [table.numbers(table.require(word)) for word in ("métallique", "warm")]
    np.testing.assert_array_equal(values, [[0.5, np.nan], [-1.25, 0.125]])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    check(tmp_path / "t.csv")


def test_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "t.csv").write_bytes(SEMICOLONS.encode("cp1252"))
    with pytest.warns(InputWarning, match="Windows-1252"):
        check(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("1252", ["«\xa0éclatant\xa0»", "très", "à part"]),
        ("cp1251", ["металлический", "тёплый", "яркий"]),
        ("cp932", ["金属的な", "あたたかい", "明るい"]),
    ],
)
def test_another_scripts_code_page_is_told_from_the_text(tmp_path, page, words):
    (tmp_path / "t.csv").write_text(f"sound;{';'.join(words)}\na.wav;1;2;3\n", page)
    with pytest.warns(InputWarning, match=page):
        assert read_table(tmp_path / "t.csv").header[1:] == [w.replace("\xa0", " ") for w in words]


def test_labels_are_one_however_they_are_typed_but_files_keep_their_case(tmp_path):
    (tmp_path / "t.csv").write_text(
        "a,b\nwarm,CM.wav\nWarm.,Cm.wav\nｗａｒｍ,CM.wav\ncold,CM.wav", "utf-8"
    )
    table = read_table(tmp_path / "t.csv")
    (labels, places), files = table.coded("a"), table.coded("b", keeps_case=True)[0]
    assert [labels[place] for place in places] == ["warm", "warm", "warm", "cold"]
    assert files == ["CM.wav", "Cm.wav"]


def test_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Title"],
        [],
        [None, "sound", "métallique", "warm"],
        [None, "à.wav", 0.5, -1.25],
        [None, "b.wav", None, "0,125"],
    ):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    check(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows"),
        (b"1,2\n3,4\n", "names its columns"),
        (b"a,b,B\nx,1,2\n", "two columns named 'b'"),
        (b"a,b\nx,1\ny,0,5\n", "line 3: has more cells"),
        (b"a,b\nx,1\ny,high\n", "line 3: b is 'high', not a number"),
        (b'a,b\nx,"1,250"\n', "thousands or decimals"),
        (b"a,b\nx,inf\ny,1\n", "not a number"),
        (b"\xd0\xcf\x11\xe0....", "save it as xlsx"),
        (b"PK\x03\x04....", "cannot be read as xlsx"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv", ["a"]).numbers("b")


def test_what_we_write_reads_back(tmp_path):
    tables.write(tmp_path / "t.csv", ["sound", "b"], [["=1+1.wav", -0.5], ['a, "b".wav', 2.0]])
    assert read_table(tmp_path / "t.csv").rows == [["=1+1.wav", "-0.5"], ['a, "b".wav', "2"]]


@pytest.mark.filterwarnings("ignore::timbre_jax.InputWarning")
@hypothesis.settings(max_examples=400)
@hypothesis.given(
    st.binary(max_size=60) | st.text('ab1.,;"\n\r\t -e=sp', max_size=60).map(str.encode)
)
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(content)
    try:
        table = read_table(path)
        columns = [table.numbers(heading) for heading in table.number_columns()]
    except InputError as error:
        assert "fuzzed.csv" in str(error)
    else:
        assert all(
            len(column) == len(table.rows) and not np.isinf(column).any() for column in columns
        )


@pytest.mark.filterwarnings("error::timbre_jax.InputWarning")
@pytest.mark.parametrize(
    "front",
    [
        [["Ratings of 2024"], ["Collected in May"]],
        [["Study", "Timbre"], ["Year", 2024], ["Listeners", 30]],
        [["Column", "Meaning"], ["sound", "The file"], ["warm", "From -1 to 1"]],
    ],
    ids=["notes", "cover", "legend"],
)
def test_a_table_is_found_on_a_later_sheet(tmp_path, front):
    book = openpyxl.Workbook()
    for row in front:
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in (["sound", "warm"], ["a.wav", 0.5]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", ["sound"]).rows == [["a.wav", "0.5"]]

    book.copy_worksheet(sheet)["B2"] = 0.7
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(InputWarning, match="'Data' was read, and not 'Data Copy'"):
        assert read_table(tmp_path / "t.xlsx", ["sound"]).rows == [["a.wav", "0.5"]]
