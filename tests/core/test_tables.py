import zipfile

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
        "port az [mrad] f (GHz) level (dBW)\n10 1570.7963268 28 -60",
        "port,az,f,level\nindex,degrees,GHz,microwatts\n10,90,28,1",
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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam,el (arcmin)\n0,30", "line 1: the unit arcmin does not fit el. Give it in one of: deg, rad"),
        ("beam,el_grad\n0,30", "line 1: the unit grad"),
        ("beam,gain (%)\n0,30", "line 1: the unit %"),
        ("beam,gain [linear]\n0,30", "line 1: the unit linear"),
        ("beam,el\n,steps\n0,30", "line 2: the unit steps"),
        ("beam,el\nhex,deg\n10,30", "line 2: the unit hex does not fit beam"),
        ("beam,v_re\n,dB\n0,30", "line 2: the unit dB"),
        ("Unit: gon\nbeam,el\n0,30", "line 1: the unit gon"),
        ("beam,el,unit\n0,30,deg\n1,1,rad", "line 3: the rows are in different units"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused_even_on_an_optional_column(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, required=["beam"], optional=["el_deg", "gain_db", "v_re"])


def test_fields_in_different_units_come_to_one_scale(read):
    table = read("v_re,h_re\nmV/m,V/m\n2000,2", required=["v_re", "h_re"])
    assert table["v_re"].tolist() == table["h_re"].tolist() == [2]


@pytest.mark.parametrize(
    ("text", "likely"),
    [
        ("az,el\n-0.79,0\n0.79,0.17", "radians"),
        ("az\n0.3927\n5.8905", "radians"),
        ("level\n1e-6\n3e-5", "milliwatts"),
        ("gain\n0.02\n1", "ratios"),
        ("gain\n0.02\n0.5\n0.9\n64", "ratios"),
        ("freq\n27.5\n28", "GHz"),
        ("az,el\n-45,-1.3\n45,1.3", None),
        ("az\n-5\n2.5", None),
        ("az (deg)\n-0.79\n0.79", None),
        ("level,gain\n-60,3\n-71,21", None),
    ],
)
def test_implausible_numbers_with_no_unit_are_queried(read, caplog, text, likely):
    read(text, required=[], optional=["az_deg", "el_deg", "level_dbm", "gain_db", "freq_hz"])
    assert f"look like {likely}" in caplog.text if likely else not caplog.text


@pytest.mark.parametrize("other", ["index", "sector"])
def test_a_heading_that_names_the_thing_numbers_it(read, caplog, other):
    table = read(f"{other},Beam ID\n1,40\n2,41", required=["beam"], aliases={"beam": ["sector", "index"]})
    assert table.integers("beam").tolist() == [40, 41] and f"'{other}' were not used" in caplog.text


def test_a_second_sheet_with_the_same_columns_is_named(tmp_path, caplog):
    book = openpyxl.Workbook()
    for name in ("27 GHz", "28 GHz"):
        sheet = book.create_sheet(name)
        sheet.append(["port"])
        sheet.append([0])
    book.save(path := tmp_path / "table.xlsx")
    read_table(path, ["port"])
    assert "Sheet '28 GHz' has the same columns as '27 GHz'" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        '<row r="900000000"><c><v>1</v></c></row>',
        "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(2, 2000)),
        "<row/>" * 2_000_000,
    ],
    ids=["a far row", "far columns", "endless rows"],
)
def test_a_small_workbook_that_would_unfold_is_refused(tmp_path, rows):
    book = openpyxl.Workbook()
    book.active.append(["port"])
    book.save(tmp_path / "sound.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "sound.xlsx") as sound,
        zipfile.ZipFile(path := tmp_path / "table.xlsx", "w", zipfile.ZIP_DEFLATED) as spoiled,
    ):
        for name in sound.namelist():
            spoiled.writestr(name, sound.read(name).replace(b"</sheetData>", f"{rows}</sheetData>".encode()))
    with pytest.raises(InputError, match="unfolds"):
        read_table(path, ["port"])


def test_short_rows_under_a_vast_header_are_refused(read):
    with pytest.raises(InputError, match="1 values under 20001 headings"):
        read("port" + ",x" * 20_000 + "\n1" * 20_000, required=["port"])
