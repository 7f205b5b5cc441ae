import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.core.errors import InputError
from beamctl.core.numerals import parse_number
from beamctl.core.tables import read_table, understood


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", required=("port", "phase_deg"), **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "table.csv", required, **options)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("port,phase_deg\n0,-22.5\n1,1234.125", "utf-8"),
        ("PHASE_DEG , Port ,\r\n-22.5, 0.0,\r\n\r\n 1.234125E+03, 1,\r\n,,\r\n", "utf-8-sig"),
        ("sep=;\nPrüfung\n\nPort;Phase (°)\n0;-22,5\n1;1.234,125\n", "cp1252"),
        ("port;phase_deg\n0;-22,5\n1;1\xa0234,125\n", "cp1251"),
        ("port\tphase [degrees]\tnote\n0\t−22.5°\t\n1\t1234.125\t東\n", "utf-16"),
        ('port,phase_deg,note\n0,"-22,5","two\nlines, quoted"\n1,"1234,125"\n', "utf-8"),
        ('"port","phase_deg"\n,(deg)\n"0","-22.5"\n"1","1,234.125"\n', "utf-8"),
        ("Port and phase deg of unit 7\n# port  phase_deg\n  0 \t -22.5\n# spare\n  1  1234.125\n", "utf-8"),
        ("!CSV A.01.01\nBEGIN CH1_DATA\nport,phase_deg\n0,-22.5\n1,1234.125\nEND\n", "utf-8"),
        ("port,phase_deg,delay\n-,-,ns\n0,-22.5,3\n1,1234.125,4\n", "utf-8"),
        ("```csv\n,port,phase_deg\n7,0,-22.5\n8,1,1234.125\n```\n", "utf-8"),
    ],
)
def test_every_way_of_saving_gives_the_same_table(read, text, encoding):
    table = read(text, encoding)
    assert table.integers("port").tolist() == [0, 1]
    assert table["phase_deg"].tolist() == [-22.5, 1234.125]


@pytest.mark.parametrize(
    ("rows", "value"),
    [("0;1,234", 1.234), ("0;1.234", 1.234), ("0;1,234\n1;0,5", 1.234), ('0,"1,234"\n1,0.5', 1234)],
)
def test_the_rest_of_the_table_settles_a_doubtful_mark(read, rows, value):
    assert read(f"port{rows[1]}phase_deg\n{rows}")["phase_deg"][0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header.*port, phase_deg"),
        ("0,1\n1,2", "has no header"),
        ("port,phase_deg\n\n", "no rows"),
        ("Title\nport,phase (dB)\n0,1", r"line 2: no column is named phase_deg.*phase \(dB\)"),
        ("port,phase_deg,Port\n0,1,2", "line 1: two columns"),
        ("port,phase_deg\n-,rad\n0,1", "line 2: the unit rad"),
        ("port,phase_deg\n0,22,5", "line 2: 3 values under 2 headings.*semicolons"),
        ('port,phase_deg\n0,"1,234"', "line 2: phase_deg: 1,234 could be"),
        ("port;phase_deg\n0;0,5\n1;1.234", "line 3: phase_deg: 1.234 could be"),
        ("port,phase_deg\n\n0,1\n1", "line 4: phase_deg: the value is missing"),
        ("port,phase_deg\n#N/A,#N/A\n0,1", "line 2: port: '#N/A'"),
        ('port,phase_deg,note\n0,1,"open\n1,2,\n', "line 2: .*quotation marks"),
        ("port,phase_deg\n0.5,1", "line 2: port must be a whole number"),
        ("port,phase_deg\n1e30,1", "line 2: port must be a whole number"),
        *(
            (f"port,phase_deg\n0,{cell}", "line 2: .*not a finite")
            for cell in ("NaN", "inf", "1e999", "1_0", "5-")
        ),
    ],
)
def test_a_doubtful_table_is_refused_by_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(text).integers("port")


def test_aliases_optional_columns_and_frequency_units(read):
    table = read(
        "Freq (GHz),Code\n28.1,0\n5800 MHz,1\n",
        required=["frequency_hz"],
        optional=["state", "loss_db"],
        aliases={"frequency_hz": ["freq_hz"], "state": ["code"]},
    )
    assert table["frequency_hz"].tolist() == [28.1e9, 5.8e9]
    assert table["state"].tolist() == [0, 1] and "loss_db" not in table


@settings(deadline=None, derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_any_number_reads_back_exactly(value, mark):
    assert parse_number(repr(value).replace(".", mark), mark) == value


@pytest.mark.parametrize(
    "text",
    [
        "Port No.,Azimuth (rad),Freq [MHz],RSSI (mW)\n0x0A,1.5707963268,28000,0.001",
        "port_id,az,f,level\n,radians,GHz,W\n10,1.5707963268,28,1e-6",
        "port,AZIMUTH,frequency,power\n0b1010,90 deg,28 GHz,-30dBm",
        "port index,port,azim,az_deg,freq_hz,level_dbm\n3,10,4,90,28e9,-30",
    ],
)
def test_usual_names_and_units(read, text):
    table = read(text, required=["port", "az_deg", "freq_hz", "level_dbm"])
    assert [table[name][0] for name in ("port", "az_deg", "freq_hz", "level_dbm")] == pytest.approx(
        [10, 90, 28e9, -30]
    )


def test_an_unused_column_of_numbers_is_named(read, caplog):
    table = read("Port,phase_deg,gian_db,note,los\n0,1,-7.5,good,1\n", ignored=["los"])
    assert "'gian_db' were not used" in caplog.text and "note" not in caplog.text and "los" not in caplog.text
    assert "1 rows, with 'Port' as port, phase_deg." in understood([table.path])[str(table.path)]


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for row in (["Unit 7"], [], ["Port", "Phase (°)"], [0, 1.234], [1, "22,5"]):
        (book["Data"] if "Data" in book else book.create_sheet("Data")).append(row)
    book.save(path := tmp_path / "table.xlsx")
    assert read_table(path, ["port", "phase_deg"])["phase_deg"].tolist() == [1.234, 22.5]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable workbook"):
        read_table(path, ["port"])
