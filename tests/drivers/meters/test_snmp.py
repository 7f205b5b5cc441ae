"""The `snmp` meter against net-snmp's own agent, on loopback."""

import asyncio
import json
import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from beamctl.controller.bench.emulation import emulate
from beamctl.controller.config.file import Config
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.meters.snmp.meter import SnmpMeter
from beamctl.drivers.meters.snmp.profile import PROFILES
from beamctl.drivers.meters.snmp.row import peer_name
from beamctl.sim_hw.emulators.bench import BenchPlan
from tests.support import ANALOG, run, write_config

pytest.importorskip("pysnmp")
SNMPD = shutil.which("snmpd", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
pytestmark = pytest.mark.skipif(SNMPD is None, reason="needs snmpd")

FIXTURE = Path(__file__).parents[2] / "fixtures" / "snmp-profile-v1.toml"
SECRETS = {"COMMUNITY": "c0mmun1ty", "AUTH": "auth-s3cret", "PRIVACY": "priv-s3cret", "WRONG": "wr0ng-s3cret"}
V3 = {"community_env": None, "password_env": "AUTH", "privacy_password_env": "PRIVACY"}
ENTERPRISES = "1.3.6.1.4.1"
RSSI, CONNECTED = "14988.1.1.1.8.1.12", "14988.1.1.1.8.1.4"


class Radio:
    def __init__(self, folder):
        self._folder, self._process = folder, None
        self.has({})
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{free.getsockname()[1]}"
        helper = Path(__file__).with_name("snmp_table.py")
        (folder / "agent.conf").write_text(
            f"rocommunity {SECRETS['COMMUNITY']} 127.0.0.1\nsysDescr A test radio\n"
            f"createUser ops SHA {SECRETS['AUTH']} AES {SECRETS['PRIVACY']}\nrouser ops priv\n"
            f"createUser modern SHA-256 {SECRETS['AUTH']}\nrouser modern auth\n"
            f"pass_persist .{ENTERPRISES} {sys.executable} -S {helper} {folder / 'objects.json'}\n"
        )

    def has(self, objects):
        whole = {f"{ENTERPRISES}.{oid}": value for oid, value in objects.items()}
        (self._folder / "next.json").write_text(json.dumps(whole))
        (self._folder / "next.json").replace(self._folder / "objects.json")

    def start(self):
        log = self._folder / "log"
        log.write_text("")
        modules = "vacm_conf,usmConf,system_mib,pass_persist"
        self._process = subprocess.Popen(
            [SNMPD, "-f", "-C", "-c", self._folder / "agent.conf", "-Lf", log, "-I", modules, self.address],
            env={
                "SNMP_PERSISTENT_DIR": str(self._folder / "state"),
                "MIBS": "",
                "MIBDIRS": str(self._folder),
            },
        )
        while "NET-SNMP version" not in log.read_text():
            assert self._process.poll() is None, log.read_text()
            time.sleep(0.02)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def meter(self, **keys):
        keys = {"address": self.address, "community_env": "COMMUNITY", "timeout_s": 20} | keys
        return closing(SnmpMeter(ANALOG, **keys if "oid" in keys else {"profile": "mikrotik"} | keys))


@pytest.fixture(scope="module")
def radio(tmp_path_factory):
    radio = Radio(tmp_path_factory.mktemp("snmpd"))
    radio.start()
    yield radio
    radio.stop()


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    for name, secret in SECRETS.items():
        monkeypatch.setenv(name, secret)


LEVELS = {
    "mikrotik": f"{RSSI}.3",
    "mikrotik-ap": "14988.1.1.1.9.1.9.7",
    "ubiquiti": "41112.1.11.1.3.1.3.2.0.0.0.0.1.1",
    "ubiquiti-far": "41112.1.11.1.3.1.18.1",
    "siklu": "31926.2.1.1.19.1",
    "cambium": "17713.60.1.1.1.7.1",
    "ceragon": "2281.10.5.1.1.2.268451905",
    "siae": "3373.1103.39.2.1.12.1",
}


@pytest.mark.parametrize("profile", PROFILES.names())
def test_each_profile_finds_its_row(radio, profile):
    radio.has(dict.fromkeys(LEVELS.values(), -99) | {LEVELS[profile]: -55})
    with radio.meter(profile=profile) as meter:
        assert (meter.identify(), meter.read_dbm()) == ("A test radio", -55)


@pytest.mark.parametrize(
    "keys", [V3 | {"user": "ops"}, V3 | {"user": "modern", "auth": "sha256", "privacy_password_env": None}]
)
def test_v3_reads_each_new_level(radio, keys):
    with radio.meter(**keys) as meter:
        for level in (-50, -61):
            radio.has({f"{RSSI}.1": level})
            assert meter.read_dbm() == level


@pytest.mark.slow
def test_v3_survives_the_radios_restart(radio):
    radio.has({f"{RSSI}.1": -50})
    with radio.meter(**V3, user="ops", timeout_s=2) as meter:
        meter.read_dbm()
        radio.stop()
        radio.start()
        assert meter.read_dbm() == -50


def test_no_link_is_nothing_heard_and_the_row_may_move(radio):
    states = [
        ({f"{RSSI}.1": -50, f"{CONNECTED}.1": 1}, -50),
        ({f"{RSSI}.1": -50, f"{CONNECTED}.1": 0}, None),
        ({f"{RSSI}.1": 0}, None),
        ({}, None),
        ({f"{RSSI}.2": "-61.5 dBm"}, -61.5),
    ]
    with radio.meter() as meter:
        for objects, level in states:
            radio.has(objects)
            assert meter.read_dbm() == level


CN, AF, WAVE, SIKLU = "17713.60.1.1.1", "41112.1.11.1.3.1", "41112.1.11.2.3.1", "31926.2.1.1"
OURS, THEIRS = "0a:00:3e:00:00:01", "0a:00:3e:00:00:02"
TWO_RADIOS = [(3, 1, 5180), (5, 1, -40), (3, 2, 62640), (5, 2, -64)]
OUR_ROW, THEIR_ROW = "10.0.62.0.0.1", "10.0.62.0.0.2"


def links(*rows):
    return {
        f"{CN}.{column}.{number}": value
        for number, row in enumerate(rows, 1)
        for column, value in zip((4, 7), row, strict=True)
    }


def readings(radio, states, **keys):
    radio.has(states[0])
    with radio.meter(**keys) as meter:
        return [radio.has(objects) or meter.read_dbm() for objects in states]


@pytest.mark.parametrize("version", ["1", "2c"])
@pytest.mark.parametrize("keys", [{}, {"index": 1}, {"peer": "0A-00-3E-00-00-01"}])
def test_a_row_is_followed_by_its_peer_and_a_neighbours_is_never_read(radio, keys, version):
    ours, theirs = (OURS, -70), (THEIRS, -45)
    states = [links(ours), links(theirs, ours), links(theirs), {}, links((OURS, -71), theirs)]
    assert readings(radio, states, profile="cambium", version=version, **keys) == [-70, -70, None, None, -71]


def test_a_peer_in_the_index_is_followed_too(radio):
    states = [{f"{AF}.3.{OUR_ROW}.1": -70}, {f"{AF}.3.{THEIR_ROW}.1": -45}, {f"{AF}.3.{OUR_ROW}.2": -72}]
    assert readings(radio, states, profile="ubiquiti") == [-70, None, -72]


@pytest.mark.parametrize(
    "spelling", ["0x0a003e000001", "A:0:3E:0:0:1", "0a00.3e00.0001", "0A 00 3E 00 00 01"]
)
def test_a_mac_address_has_one_name(spelling):
    assert peer_name(spelling) == OURS and peer_name("0x000000000000") is None


@pytest.mark.parametrize(
    ("profile", "level", "state", "up", "down"),
    [
        ("siklu", f"{SIKLU}.19.1", f"{SIKLU}.17.1", 1, 2),
        ("mikrotik-ap", "14988.1.1.1.9.1.9.4", "14988.1.1.1.9.1.2.4", 1, 0),
        ("ubiquiti", f"{AF}.3.{OUR_ROW}.1", f"{AF}.2.{OUR_ROW}.1", "main", "backup"),
        ("ubiquiti-far", f"{AF}.18.{OUR_ROW}.1", f"{AF}.2.{OUR_ROW}.1", "main", "backup"),
        ("ubiquiti", f"{WAVE}.5.{OUR_ROW}.1", f"{WAVE}.3.{OUR_ROW}.1", 62640, 5180),
        ("ubiquiti-far", f"{WAVE}.21.{OUR_ROW}.1", f"{WAVE}.3.{OUR_ROW}.1", 62640, 5180),
        ("ceragon", LEVELS["ceragon"], LEVELS["ceragon"], -52, -99),
    ],
)
def test_a_number_beside_a_link_that_is_down_is_no_level(radio, profile, level, state, up, down):
    states = [{level: -52, state: each} for each in (down, up, down)]
    assert readings(radio, states, profile=profile) == [None, -52, None]


def test_of_a_peers_two_radios_the_main_one_is_read_through_a_change_of_firmware(radio):
    both = {f"{WAVE}.{column}.{OUR_ROW}.{slot}": value for column, slot, value in TWO_RADIOS}
    assert readings(radio, [{f"{AF}.3.{OUR_ROW}.1": -60}, both], profile="ubiquiti") == [-60, -64]
    assert readings(radio, [both], profile="ubiquiti") == [-64]


def test_a_profile_states_its_own_conditions_on_a_column_or_on_any_object(radio, tmp_path):
    table = f"{ENTERPRISES}.8072.9999"
    (profile := tmp_path / "radio.toml").write_text(
        f'oid = "{table}.1"\n'
        f'[[valid_when]]\noid = "{table}.2"\nat_least = 3\nat_most = 40\n'
        f'[[valid_when]]\noid = "{table}.3.0"\none_of = ["Locked", 7]\n'
    )
    states = [
        {"8072.9999.1.5": -50, "8072.9999.2.5": snr_db, "8072.9999.3.0": modem}
        for snr_db, modem in ((20, "locked"), (3, 7), (2, 7), (41, 7), (20, "hunting"))
    ]
    assert readings(radio, states, profile=profile) == [-50, -50, None, None, None]
    with pytest.raises(HardwareError, match=r"no value at 1\S+9999\.3\.0.*valid_when"):
        readings(radio, [{"8072.9999.1.5": -50, "8072.9999.2.5": 20}], profile=profile)


@pytest.mark.parametrize(
    ("objects", "keys"),
    [
        ({f"{RSSI}.1": " "}, {}),
        ({f"{CONNECTED}.1": 1}, {"missing_is_silent": True}),
        ({f"{SIKLU}.19.1": -50}, {"missing_is_silent": True}),
        ({}, {"version": 1}),
    ],
    ids=["blank", "wrong column", "wrong maker", "v1"],
)
def test_an_oid_that_has_never_given_a_number_is_named(radio, objects, keys):
    with pytest.raises(HardwareError, match=f"no value at {ENTERPRISES}.{RSSI}"):
        readings(radio, [objects], **keys)


def test_a_radio_that_lists_only_live_links_may_start_with_none_and_says_so_once(radio, caplog):
    states = [{"14988.1.1.4.4.0": "7.15"}, {}, {f"{RSSI}.1": -50}]
    assert readings(radio, states, missing_is_silent=True) == [None, None, -50]
    assert caplog.text.count(RSSI) == 1


def test_such_a_radio_is_not_waited_for_without_end(radio, monkeypatch):
    monkeypatch.setattr("beamctl.drivers.meters.snmp.meter._MOST_EMPTY_READINGS", 3)
    assert readings(radio, [{}] * 2, missing_is_silent=True) == [None] * 2
    with pytest.raises(HardwareError, match=f"{RSSI}. It has had none in 3 readings"):
        readings(radio, [{}] * 3, missing_is_silent=True)


def test_the_first_version_of_the_profile_format_opens_and_power_control_is_subtracted(radio):
    with radio.meter(profile=FIXTURE, subtract_tx_power=True) as meter:
        for level, power, gain in ((-505, 10, -60.5), (-505, 4, -54.5), (-999, 4, None)):
            radio.has({"8072.9999.1.1": level, "8072.9999.2.1": power})
            assert meter.read_dbm() == pytest.approx(gain)


def test_the_transmit_power_may_be_another_radios_and_the_caller_may_run_asyncio(radio):
    async def read(meter):
        return meter.read_dbm()

    radio.has({f"{RSSI}.1": -50, "31926.2.1.1.42.1": 5})
    keys = {"tx_power_oid": f".{ENTERPRISES}.31926.2.1.1.42.1", "tx_address": f"udp:{radio.address}"}
    with radio.meter(oid=f"{ENTERPRISES}.{RSSI}.1", **keys) as meter:
        assert asyncio.run(read(meter)) == -55


@pytest.mark.parametrize(
    ("objects", "keys", "error", "message"),
    [
        ({f"{RSSI}.1": 127}, {}, HardwareError, "'127', which is no level"),
        ({f"{RSSI}.1": "-50,-60"}, {}, HardwareError, "'-50,-60'.*not a number"),
        ({}, {}, HardwareError, "no value at.*missing_is_silent"),
        ({f"{RSSI}.3": -50}, {"index": 1}, HardwareError, "Set index to 3"),
        ({f"{RSSI}.1": -50, f"{RSSI}.2": -60}, {}, InputError, "rows 1, 2.*index"),
        (links((OURS, -70), (THEIRS, -45)), {"profile": "cambium"}, InputError, f"1 .{OURS}.*with peer"),
        (links((THEIRS, -45)), {"profile": "cambium", "peer": OURS}, HardwareError, f"{OURS}.*{THEIRS}"),
        ({f"{SIKLU}.19.1": -50}, {"profile": "siklu", "peer": OURS}, InputError, "names no peers"),
        (
            {LEVELS["siklu"]: -50},
            {"profile": "siklu", "subtract_tx_power": True},
            HardwareError,
            "tx_power_oid",
        ),
    ],
)
def test_what_is_no_level_is_refused(radio, objects, keys, error, message):
    radio.has(objects)
    with radio.meter(**keys) as meter, pytest.raises(error, match=message):
        meter.read_dbm()


@pytest.mark.parametrize(
    "keys",
    [
        {"community_env": "WRONG"},
        V3 | {"user": "ops", "password_env": "WRONG"},
        V3 | {"user": "ops", "privacy_password_env": "WRONG"},
        V3 | {"user": "nobody"},
    ],
)
def test_wrong_credentials_are_named_and_not_shown(radio, keys, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(HardwareError, match=r"community|passwords") as raised:
        radio.meter(**keys, timeout_s=0.6)
    assert not any(secret in f"{raised.value}{caplog.text}" for secret in SECRETS.values())


@pytest.mark.slow
def test_align_runs_through_v3_and_no_credential_is_kept(radio, tmp_path):
    peer = {"azimuth_deg": 20, "elevation_deg": -10}
    array = {"columns": 4, "rows": 4, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
    (tmp_path / "auth").write_text(SECRETS["AUTH"] + "\r\n", encoding="utf-8-sig")
    meter = {"driver": "snmp", "address": radio.address, "profile": "mikrotik", "user": "ops"}
    meter |= {"password_file": "auth", "privacy_password_env": "PRIVACY", "timeout_s": 20}
    with emulate(
        Config(array=array, board={**peer, "snr_db": 30, "nlos_paths": 0}), BenchPlan()
    ) as emulation:
        simulator = emulation.bench.simulator
        play = simulator.play
        simulator.play = lambda words: (play(words), radio.has({f"{RSSI}.3": round(simulator.read_dbm())}))
        config = write_config(tmp_path / "b.toml", array=array, board=emulation.bench.board, meter=meter)
        done = run("align", "--config", config, "--json", "--record", tmp_path / "run.jsonl")
    assert {key: json.loads(done.stdout)[key] for key in peer} == pytest.approx(peer, abs=3)
    kept = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path.name != "auth"]
    assert b"s3cret" not in b"".join(kept) + (done.stdout + done.stderr).encode()
