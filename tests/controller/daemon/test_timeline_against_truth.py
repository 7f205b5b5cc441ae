"""Random weather, jobs, orders, restarts and kills. The stored timeline must agree with the simulator."""

from contextlib import suppress

import numpy as np
import pytest

from beamctl.controller.daemon.node.conditions import Condition
from beamctl.controller.daemon.store.excerpt import Window
from beamctl.controller.daemon.store.state_store import FLUSH_PERIOD_S
from beamctl.core.errors import HardwareError, InputError
from tests.chance import assert_rarely_fails
from tests.controller.daemon.recorded_node import BOARDS, EPOCH_S, SAMPLE_S, RecordedNode

CALM_S = 40.0
# Between these losses a link may be called either way, since the node knows its level only through noise.
SURELY_UP_DB, SURELY_DEGRADED_DB, SURELY_DOWN_DB = 3.0, 10.0, 25.0
# A verdict may be wrong for this long at a stretch: brief probes are not recorded, and a meter takes time.
LONGEST_ERROR_S = 2.0


def weather(rng, duration_s):
    events, at_s = [], CALM_S
    while (at_s := at_s + rng.uniform(5, 30)) < duration_s:
        kind = str(rng.choice(["blockage", "blockage", "blockage", "rain", "knock", "fault", "reset"]))
        event = {"kind": kind, "at_s": at_s}
        if kind == "knock":
            turned = sum(each["kind"] == "knock" for each in events) % 2
            event["turn_deg"] = [25.0 if turned else -25.0, 0.0]
        elif kind != "reset":
            event["duration_s"] = rng.uniform(3, 20) * (3 if kind == "rain" else 1)
            event["loss_db"] = float(rng.choice([13, 30, 45]))
        events.append(event)
    return events


def meddle(site, rng):
    """One thing that an operator, a power cut or a time server does."""
    action, length_s = (
        rng.choice(["job", "hold", "off", "restart", "kill", "date", "hang"]),
        rng.uniform(3, 12),
    )
    with suppress(HardwareError, InputError):
        if action == "job":
            site.job(length_s)
        elif action == "hold":
            site.node.hold(2 * length_s)
        elif action == "off":
            site.node.switch_off(length_s)
    if action in ("restart", "kill"):
        (site.stop if action == "restart" else site.kill)()
        site.run_for(length_s).start()
    elif action == "date":
        site.date_error_s = rng.choice([-EPOCH_S, -3600.0, 86_400.0])
        site.run_for(length_s).date_error_s = 0.0
    elif action == "hang":
        site.clock.sleep(length_s)
    return action


def live(folder, kind, seed, duration_s):
    rng = np.random.default_rng([seed, 24])
    folder.mkdir()
    with RecordedNode(folder, kind, seed, events=weather(rng, duration_s), nlos_paths=seed % 2 * 2) as site:
        site.run_for(CALM_S)
        actions = []
        while site.clock.now() < duration_s:
            actions.append(meddle(site, rng))
            site.run_for(rng.uniform(FLUSH_PERIOD_S + 2, 40))
    return site, actions


def longest_s(times_s, wrong):
    edges = np.flatnonzero(np.diff([0, *wrong, 0]))
    return max(
        ((times_s[end - 1] - times_s[start], times_s[start]) for start, end in edges.reshape(-1, 2)),
        default=(0, 0),
    )


def check(site, actions):
    window = Window(EPOCH_S, EPOCH_S + site.clock.now())
    stretches, history = site.stored_excerpt(window).stretches, site.history(window)
    times_s = np.array([truth.time_s for truth in site.truths])
    powers_db = np.array([truth.power_db for truth in site.truths], float)
    losses_db = np.median(powers_db[(times_s > CALM_S - 10) & (times_s < CALM_S)]) - powers_db
    indices = np.searchsorted([stretch.start_s - EPOCH_S for stretch in stretches], times_s, "right") - 1
    said = np.array([stretch.condition.value for stretch in stretches])[indices]
    available = np.isin(said, ["up", "degraded", "held"])

    assert set(said[np.isnan(losses_db)]) <= {"unknown"}, "a stopped daemon's time is not unknown"
    # The node waits a few readings before it calls a link good again, so it may err more on that side.
    for name, wrong, most_share in (
        ("available while down", available & (losses_db > SURELY_DOWN_DB), 0.02),
        ("up while degraded", np.isin(said, ["up", "held"]) & (losses_db > SURELY_DEGRADED_DB), 0.02),
        ("in trouble while up", np.isin(said, ["down", "degraded"]) & (losses_db < SURELY_UP_DB), 0.05),
    ):
        length_s, at_s = longest_s(times_s, wrong)
        assert length_s <= LONGEST_ERROR_S, f"{name} for {length_s:.1f} s from {at_s:.1f} s"
        assert wrong.mean() < most_share, f"{name} for {wrong.mean():.1%} of the time"

    faults_s = sum(
        event["duration_s"] + 2 for event in site.config.board.options["events"] if event["kind"] == "fault"
    )
    excused_s = faults_s + sum({"kill": FLUSH_PERIOD_S + 5, "hang": 12}.get(action, 3) for action in actions)
    unknown_s = SAMPLE_S * np.sum((said == "unknown") & ~np.isnan(losses_db))
    assert unknown_s <= excused_s, f"{unknown_s:.0f} s are unknown, of which {excused_s:.0f} s have a reason"
    assert sum(history.seconds.values()) == pytest.approx(site.clock.now())
    assert history.availability == pytest.approx(available.mean(), abs=0.01)
    lost_s = history.seconds[Condition.DOWN] + history.seconds[Condition.MEASURING]
    assert sum(outage.duration_s - outage.unknown_s for outage in history.outages) == pytest.approx(
        lost_s, abs=0.01
    )


def test_one_life_of_a_node_agrees_with_the_truth(tmp_path):
    assert_rarely_fails(
        lambda seed: check(*live(tmp_path / f"{seed}", "slow meter", seed, 200)), runs=3, allowed=1
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOARDS)
def test_the_timeline_agrees_with_the_truth_on_each_kind_of_board(tmp_path, kind):
    assert_rarely_fails(lambda seed: check(*live(tmp_path / f"{seed}", kind, seed, 400)), runs=6, allowed=1)
