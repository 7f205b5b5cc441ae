"""Dates, thinning, retention, and the files of earlier releases."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from beamctl.controller.daemon.node.conditions import Cause, Condition
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store import database as database_module
from beamctl.controller.daemon.store.database import UnusableError, open_database
from beamctl.controller.daemon.store.entries import Entries, Sample
from beamctl.controller.daemon.store.excerpt import Window, read_excerpt
from beamctl.controller.daemon.web.history import history_of

FIXTURES = Path(__file__).parents[3] / "fixtures"
DAY_S, TODAY_S = 86_400, 1_800_000_000


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.sqlite"


def add_run(path, run_id, date_s, length_s=600, down_s=100, every_s=1, kept_s=7 * DAY_S):
    """A run with an outage of ten seconds, and one dip in it."""
    stretches = [
        Stretch(0, down_s, Condition.UP),
        Stretch(down_s, down_s + 10, Condition.DOWN, Cause.FADE),
        Stretch(down_s + 10, length_s, Condition.UP),
    ]
    times_s = sorted({*range(0, length_s, every_s), down_s + 5})
    samples = [Sample(time_s, -50, -90 if time_s == down_s + 5 else -51, 0, 0) for time_s in times_s]
    with open_database(path, create=True) as database:
        database.append(Entries(run_id, date_s, samples, [], stretches), kept_s)


def history(path, *window, **named):
    with open_database(path) as database, database.history() as tables:
        return history_of(read_excerpt(tables, Window(*window, **named), 2 * TODAY_S), "mast")


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize(
    ("dates_s", "shown_s"),
    [
        pytest.param([0, 1000, 5000], [0, 1000, 5000], id="sound"),
        pytest.param([0, 1000, 1200], [0, 600, 1200], id="set back"),
        pytest.param([0, -TODAY_S, 5000], [0, 600, 5000], id="one run in 1970"),
        pytest.param([0, 99 * DAY_S, 5000], [0, 4400, 5000], id="one run in the future"),
    ],
)
def test_no_run_is_lost_or_out_of_order_whatever_its_clock_said(path, dates_s, shown_s):
    for run_id, date_s in enumerate(dates_s):
        add_run(path, run_id, TODAY_S + date_s)
    found = history(path)
    assert [outage.start_s - TODAY_S - 100 for outage in found.outages] == shown_s
    assert found.seconds["up"] == 3 * 590
    assert bool(found.notes) == (dates_s != shown_s)


@pytest.mark.parametrize("steps", [1, 7, 600, 10_000])
@pytest.mark.parametrize("from_s", [0, 4990, 5003])
def test_thinning_keeps_a_dip_and_its_time(path, steps, from_s):
    add_run(path, 1, TODAY_S, length_s=10_000, down_s=5000, every_s=10)
    found = history(path, TODAY_S + from_s, TODAY_S + 9000, steps=steps)
    (dip,) = [bucket for bucket in found.buckets if bucket.lowest_dbm == -90]
    assert dip.start_s <= TODAY_S + 5005 < dip.start_s + found.step_s and dip.condition == "down"


def test_a_dip_just_outside_a_coarse_window_is_not_in_it(path):
    add_run(path, 1, TODAY_S, length_s=10_000, down_s=5000, every_s=10)
    assert history(path, TODAY_S + 5011, TODAY_S + 9000, steps=1).buckets[0].lowest_dbm == -51


def test_outages_and_dips_outlast_the_levels_by_the_second_but_not_for_ever(path):
    add_run(path, 1, TODAY_S)
    add_run(path, 2, TODAY_S + 365 * DAY_S, length_s=30 * DAY_S, every_s=DAY_S)
    assert sql(path, "SELECT count(*) FROM seconds") == [(7,)]
    old = history(path, TODAY_S, TODAY_S + 600)
    assert old.outage_count == 1 and min(sample.lowest_dbm for sample in old.samples) == -90
    add_run(path, 3, TODAY_S + 400 * DAY_S, length_s=71 * DAY_S, every_s=DAY_S)
    assert history(path, TODAY_S, TODAY_S + 600).measured_availability is None
    assert sql(path, "SELECT id FROM runs") == [(2,), (3,)]


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_a_released_history_opens_whole_before_and_after_its_upgrade(path, release):
    """Each has 6 s blocked by 30 dB, 8 s by 12 dB, a hold, a fault of 3 s, a kill and a restart."""
    shutil.copy(FIXTURES / f"state-v1-release-{release}.sqlite", path)
    original, state = path.read_bytes(), sql(path, "SELECT * FROM state")
    samples, events = (sql(path, f"SELECT * FROM {table}") for table in ("samples", "events"))
    before = history(path, steps=10_000)
    assert path.read_bytes() == original
    assert [event.message for event in before.events] == [row[3] for row in events]
    assert [event.time_s for event in before.events] == pytest.approx([row[0] for row in events], abs=1e-3)
    deep, _, fault = before.outages
    assert (deep.duration_s, deep.depth_db, fault.duration_s) == pytest.approx((6, 30, 3), abs=1.2)
    assert fault.cause == "fault" and max(gap.duration_s for gap in before.gaps) > 15
    assert before.seconds["degraded"] == pytest.approx(7, abs=1.5) and before.seconds["held"] > 3

    with open_database(path, create=True) as database:
        database.append(Entries(9, 0.0), DAY_S)
    assert sql(path, "PRAGMA user_version") == [(2,)] and sql(path, "SELECT * FROM state") == state
    assert [row[1:] for row in sql(path, "SELECT * FROM seconds")] == [row[1:] for row in samples]
    assert history(path, steps=10_000) == before


def test_an_upgrade_that_fails_leaves_the_old_file_whole(path, monkeypatch):
    shutil.copy(FIXTURES / "state-v1-release-1.1.sqlite", path)
    before, copy_history = history(path), database_module.copy_history

    def fill_the_disk(source, tables):
        copy_history(source, tables)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(UnusableError), open_database(path, True) as database:
        patch.setattr(database_module, "copy_history", fill_the_disk)
        database.append(Entries(9, 0.0), DAY_S)
    assert sql(path, "PRAGMA user_version") == [(1,)] and history(path) == before


def old_file(path, samples, events):
    shutil.copy(FIXTURES / "state-v1.sqlite", path)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript("DELETE FROM samples; DELETE FROM events")
        connection.executemany("INSERT INTO samples VALUES (?1, ?2, ?2, 0, 0)", samples)
        connection.executemany("INSERT INTO events VALUES (?, ?, ?, '')", events)


def test_a_fall_that_an_old_release_missed_is_an_outage_and_so_is_its_unsampled_job(path):
    samples = [(time_s, -80 if 20 < time_s <= 30 else -50) for time_s in (*range(1, 51), *range(250, 260))]
    old_file(
        path,
        samples,
        [(0, "acquired", "tracking"), (50, "job-started", "tracking"), (249.5, "job-done", "tracking")],
    )
    found = [(each.start_s, each.duration_s, each.cause) for each in history(path).outages]
    assert found == [(20, 10, "sudden-fall"), (50, 199.5, "job")]


def test_an_old_history_whose_clock_went_back_keeps_both_parts(path):
    samples = [(TODAY_S + time_s, -50) for time_s in (*range(1, 3000), *range(101, 200))]
    events = [(0, "acquired", "tracking"), (100, "started", "acquiring"), (100.5, "acquired", "tracking")]
    old_file(path, samples, [(TODAY_S + time_s, *rest) for time_s, *rest in events])
    assert history(path).seconds["up"] == pytest.approx(2999 + 98.5)
