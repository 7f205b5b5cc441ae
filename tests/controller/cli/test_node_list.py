import openpyxl
import pytest

from beamctl.controller.cli.terminal.node_list import ListedNode, names_a_file, read_nodes
from beamctl.core.errors import InputError

URLS = ["http://10.0.0.7:8470", "https://mast-8.example.net:9000"]
NAMED = [ListedNode(URLS[0], "Mill Road"), ListedNode(URLS[1], "Kirk, tower")]


def read(folder, content):
    (folder / "nodes.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_nodes(folder / "nodes.txt")


@pytest.mark.parametrize(
    "content",
    [
        f"10.0.0.7\n{URLS[1]}",
        f"# The nodes\n\n  10.0.0.7:8470  # by the mill\n#10.0.0.9\n{URLS[1]}/\n",
        f'"10.0.0.7",\r\n,\r\n"{URLS[1]}",\r\n'.encode("utf-16"),
        f"List of nodes\n\nNodes:\n10.0.0.7\n{URLS[1]}",
        "host port\n10.0.0.7 8470.0\nhttps://mast-8.example.net 9000",
    ],
)
def test_a_list_of_addresses(tmp_path, content):
    assert read(tmp_path, content) == [ListedNode(url) for url in URLS]


@pytest.mark.parametrize(
    "content",
    [
        f'name,address\nMill Road,10.0.0.7\n"Kirk, tower",{URLS[1]}\n',
        f"\ufeffRing;;\n\nIP address;Mast;Site\n10.0.0.7;12,5;Mill Road\n;;\n{URLS[1]};30;Kirk, tower\n",
        f"Node\tURL\nMill Road\t10.0.0.7\nNode\tURL\nKirk, tower\t{URLS[1]}\n",
        f"| Name | Node |\n|---|---|\n| Mill Road | 10.0.0.7 |\n| Kirk, tower | {URLS[1]} |\n",
    ],
)
def test_a_table_with_names(tmp_path, content):
    assert read(tmp_path, content) == NAMED


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    rows = [("Mill Road", "10.0.0.7", None), ("Kirk, tower", "https://mast-8.example.net", 9000)]
    for row in (("Name", "Host", "Port"), *rows):
        book.active.append(row)
    book.save(tmp_path / "nodes.xlsx")
    assert read_nodes(tmp_path / "nodes.xlsx") == NAMED


def test_a_node_is_not_taken_for_a_title(tmp_path):
    assert [node.address for node in read(tmp_path, "mast-7\nhost")] == [
        "http://mast-7:8470",
        "http://host:8470",
    ]


def test_a_node_that_is_listed_twice_is_asked_once(tmp_path, capsys):
    assert read(tmp_path, f"10.0.0.7\n{URLS[0]}") == [ListedNode(URLS[0])]
    assert "line 2: http://10.0.0.7:8470 is on line 1 too" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        *("10.0.0.7 10.0.0.8", "mast-7,mast-8", "10.0.7", "10.0.0.256", "10.0.0.0/24", "fd00::7", "8470"),
        *("mast-7:port", "mast-7:70000", "mast-7:0", "ftp://mast-7", '["mast-7"]', "- mast-7"),
        *("http://me:secret@mast-7", "mast-7/?token=secret"),
    ],
)
def test_a_line_that_is_not_one_address_is_refused_by_its_number(tmp_path, line):
    with pytest.raises(InputError, match=r"nodes\.txt, line 2: ") as refusal:
        read(tmp_path, f"10.0.0.1\n{line}\n10.0.0.2")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "lists no nodes"),
        ("name,address\n# Mill Road,10.0.0.7\n", "lists no nodes"),
        ("name,address\nMill Road,\n", "line 2: This row has no address"),
        ("address,port\n10.0.0.7:8470,9000", "line 2: The port '9000'"),
        ("10.0.0.6\nname,address\nMill Road,10.0.0.7", "line 2: "),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_a_file_that_would_leave_a_node_out_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_no_address_is_taken_for_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mast-7").write_text("")
    assert all(map(names_a_file, ["absent.TXT", "ring.csv", "./mast-7", "/etc/beamctl/nodes", r"C:\nodes"]))
    assert not any(map(names_a_file, ["mast-7", "10.0.0.7", "mast-7:80/beamctl", "http://mast-7/a.txt"]))
