import shutil
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from beamctl.controller.daemon.store import history_tables
from beamctl.controller.daemon.store.database import VERSION, Database
from beamctl.controller.daemon.store.entries import Event, Sample
from beamctl.controller.daemon.store.excerpt import Window
from beamctl.controller.daemon.store.state_store import Store

TIMEOUT_S = 60


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder #1" / "node.sqlite"


def started(path, history_days=1):
    store = Store(path, history_days)
    store.start()
    return closing(store)


def saved(path, samples=0, history_days=1, **values):
    with started(path, history_days) as store:
        store.put(values)
        for age in range(samples, 0, -1):
            store.add_sample(Sample(time.time() - age, -50.0, -50.0 - age, 1.0, 2.0))
        assert store.save(TIMEOUT_S) and store.save(TIMEOUT_S)


def history(store, span_s):
    excerpt = store.excerpt(Window(time.time() - span_s, time.time()))
    return [level.sample for level in excerpt.levels], excerpt.events


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def with_pragma(monkeypatch, pragma):
    """Have SQLite itself meet a full or read-only disk, even when the tests run as root."""

    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.execute(f"PRAGMA {pragma}")
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)


def test_a_saved_value_is_in_the_file_before_the_store_closes(path, tmp_path):
    with started(path) as store:
        store.put({"held": True})
        assert store.save(TIMEOUT_S)
        shutil.copy(path, tmp_path / "copy")
    assert Store(tmp_path / "copy", 1).values == {"held": True}


def test_history_joins_the_file_and_memory_without_repeats(path):
    saved(path, samples=3000)
    with started(path) as store:
        event = Event(time.time(), "state", "held", "Held.")
        store.add_event(event)
        store.add_sample(Sample(time.time(), None, None, None, None))
        assert store.save(TIMEOUT_S) and store.save(TIMEOUT_S)
        samples, events = history(store, 6000)
    assert events == [event]
    assert 300 <= len(samples) <= 305
    assert min(sample.lowest_dbm for sample in samples[:-1]) == -3050
    assert [sample.level_dbm for sample in samples[-2:]] == [-50, None]


def test_history_is_bounded(path, monkeypatch):
    monkeypatch.setattr(history_tables, "KEPT_EVENTS", 5)
    with started(path, history_days=100 / 86_400) as store:
        for second in range(1, 521):
            store.add_sample(Sample(second, -50.0, second - 571.0, 1.0, 2.0))
    assert sql(path, "SELECT count(*), min(lowest_dbm) FROM seconds") == [(101, -151)]
    with started(path) as store:
        for number in range(20):
            store.add_event(Event(number, "state", "held", f"{number}"))
    assert sql(path, "SELECT count(*), min(message) FROM log") == [(5, "15")]


@pytest.mark.parametrize("damage", ["header", "cut", "value", "table"])
def test_a_damaged_file_is_set_aside_unchanged(path, damage):
    saved(path, samples=1000, held=True)
    if damage in ("header", "cut"):
        path.write_bytes(b"rubbish" * 999 if damage == "header" else path.read_bytes()[:5000])
    else:
        sql(path, "UPDATE state SET json = '{'" if damage == "value" else "DROP TABLE state")
    damaged = path.read_bytes()
    saved(path, held=False)
    assert [kept.read_bytes() for kept in path.parent.glob("*.damaged-*-1")] == [damaged]
    assert Store(path, 1).values == {"held": False}


def test_damage_to_the_history_does_not_lose_the_calibration(path):
    saved(path, samples=2000, calibration=[1, 2])
    path.write_bytes(path.read_bytes()[:-8192] + b"\xff" * 8192)
    saved(path)
    assert list(path.parent.glob("*.damaged-*"))
    assert Store(path, 1).values == {"calibration": [1, 2]}


def test_a_file_deleted_under_the_daemon_is_written_again(path):
    with started(path) as store:
        store.put({"held": True})
        assert store.save(TIMEOUT_S) and store.save(TIMEOUT_S)
        path.unlink()
        assert store.save(TIMEOUT_S)
    assert Store(path, 1).values == {"held": True}


@pytest.mark.parametrize(
    ("pragma", "remedy"),
    [(f"user_version = {VERSION + 1}", "Upgrade beamctl"), ("application_id = 7", "another program")],
)
def test_a_newer_or_foreign_file_is_never_touched(path, pragma, remedy):
    saved(path, held=True)
    sql(path, f"PRAGMA {pragma}")
    before = path.read_bytes()
    with started(path) as store:
        assert store.values == {}
        store.put({"held": False})
        assert not store.save(TIMEOUT_S)
        assert remedy in store.problem
    assert path.read_bytes() == before


def test_a_read_only_disk_is_read_and_catches_up_later(path, monkeypatch):
    saved(path, held=True)
    with_pragma(monkeypatch, "query_only = 1")
    with started(path) as store:
        assert store.values == {"held": True}
        store.put({"held": False})
        assert not store.save(TIMEOUT_S)
        assert "readonly" in store.problem
        monkeypatch.undo()
        assert store.save(TIMEOUT_S)
    assert store.problem is None
    assert Store(path, 1).values == {"held": False}


def test_a_full_disk_still_takes_settings_and_serves_history_from_memory(path, monkeypatch):
    saved(path, held=True)
    with_pragma(monkeypatch, "max_page_count = 1")
    with started(path) as store:
        for _ in range(500):
            store.add_sample(Sample(time.time(), -50.5, -50.5, 1.5, 2.5))
        store.put({"held": False})
        assert store.save(TIMEOUT_S) and store.save(TIMEOUT_S)
        assert "full" in store.problem
        assert len(history(store, 600)[0]) == 500
    assert Store(path, 1).values == {"held": False}


def test_a_stalled_disk_blocks_no_writer_and_acknowledges_nothing(path, monkeypatch):
    stalled, freed, write_state = threading.Event(), threading.Event(), Database.write_state

    def stall(self, values):
        stalled.set()
        freed.wait()
        write_state(self, values)

    monkeypatch.setattr(Database, "write_state", stall)
    with started(path) as store:
        assert stalled.wait(TIMEOUT_S)
        store.put({"held": True}, soon=True)
        store.add_sample(Sample(0, None, None, None, None))
        assert not store.save(0.05)
        freed.set()
        assert store.save(TIMEOUT_S)
    assert Store(path, 1).values == {"held": True}


def test_a_second_daemon_keeps_out_of_the_file(path):
    saved(path, held=True)
    with started(path), started(path) as second:
        assert second.values == {}
        assert not second.save(TIMEOUT_S)
        assert "another daemon" in second.problem


def test_hours_of_a_simulated_clock_leave_no_gap_in_the_history(path):
    with started(path) as store:
        for second in range(20_000):
            store.add_sample(Sample(float(second), -50.0, -50.0, 0.0, 0.0))
    with closing(sqlite3.connect(path)) as stored:
        assert stored.execute("SELECT count(*) FROM seconds").fetchone() == (20_000,)
