"""A pair of arrays' rates against closed forms, and `evaluate` on the configured channel."""

import json
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from typer.testing import CliRunner

from beamctl import ArraySpec, InputError
from beamctl.controller.cli.app import app
from beamctl.controller.design.sector import Sector
from beamctl.controller.evaluation import streams
from beamctl.controller.evaluation.channels import Channels, Terminal
from beamctl.controller.evaluation.pair import modes_of
from beamctl.controller.evaluation.pair import pair_rates as rates_over
from beamctl.controller.evaluation.rate import SNRS_DB
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.two_ends import End, Span
from tests.chance import FIRST_SEED

SNRS = 10 ** (np.array(SNRS_DB) / 10)
HEADER = (
    "link,az_deg,el_deg,arrival_az_deg,arrival_el_deg,"
    "v_re,v_im,h_re,h_im,v_to_h_re,v_to_h_im,h_to_h_re,h_to_h_im"
)
# V reaches V and H reaches H, along one path.
DIRECT = "0,20,5,-10,8,1,0,0,0,0,0,-1,0"
SMALL = "columns = 4\nrows = 2\nphase_bits = 12\n"


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(
        *flags,
        rows=(DIRECT,),
        size=SMALL,
        array="",
        board='channel = "paths"\npaths = "p.csv"\n',
        far=None,
        text=False,
    ):
        (tmp_path / "p.csv").write_text("\n".join([HEADER, *rows]))
        codebook = "[codebook]\nregions = [2, 1]\n"
        (tmp_path / "a.toml").write_text(f"[array]\n{size}{array}\n{codebook}[board]\n{board}")
        if far is not None:
            (tmp_path / "b.toml").write_text(far)
            flags += ("--far-config", "b.toml")
        flags += ("--config", "a.toml", "--trials", "20") + ("--json",) * (not text)
        done = CliRunner().invoke(app, ["evaluate", *flags], catch_exceptions=False)
        return done.output if text else json.loads(done.stdout)

    return run


def means(result):
    return [result[key] and result[key]["mean_bps_hz"] for key in ("one_stream", "two_streams", "capacity")]


def near(rates):
    return pytest.approx(rates, abs=1e-3)


@pytest.mark.parametrize(
    "array",
    [
        "",
        "rf_chains = 2",
        'rf_chains = 2\nwiring = "sub-array"',
        'rf_chains = 2\npower_limit = "per-element"',
    ],
)
def test_one_path_carries_a_stream_on_each_polarization(evaluate, array):
    one, two, capacity = means(evaluate("--pair", array=array))
    assert one == near(np.log2(1 + 64 * SNRS))
    assert two == near(2 * np.log2(1 + 32 * SNRS)) and capacity == near(two)


def test_an_analog_array_gets_the_whole_gain_and_no_second_stream(evaluate):
    result = evaluate(far="[array]\ncolumns = 2\nrows = 1\nrf_chains = 1\nphase_bits = 12")
    assert means(result) == [near(np.log2(1 + 16 * SNRS)), None, near(2 * np.log2(1 + 8 * SNRS))]
    assert "the far end has one RF chain" in result["notes"][-1]


def test_a_single_polarization_needs_a_second_path_for_a_second_stream(evaluate):
    assert means(evaluate("--pair", array="polarizations = 1")) == [near(np.log2(1 + 64 * SNRS))] * 3
    # On four columns, beams at 0° and 30° are orthogonal. The paths have 0.8 and 0.2 of the power.
    rows = ("0,0,0,0,0,2,0,0,0,0,0,0,0", "0,30,0,-30,0,0,1,0,0,0,0,0,0")
    one, two, capacity = means(evaluate("--pair", array="polarizations = 1", rows=rows))
    gains = 64 * np.outer(SNRS, [0.8, 0.2])
    level = (1 + (1 / gains).sum(axis=1, keepdims=True)) / 2
    filled = np.where(
        level[:, 0] > 1 / gains[:, 1], np.log2(level * gains).sum(axis=1), np.log2(1 + gains[:, 0])
    )
    assert one == near(np.log2(1 + gains[:, 0])) and two == near(filled) and capacity == near(filled)
    assert two[0] == one[0] and two[-1] > one[-1] + 7


def test_water_filling_finds_what_a_general_optimizer_does():
    gains, whole = np.array([9.0, 3.0, 1.0, 0.2]), {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    for snr in (0.1, 1, 30):
        best = minimize(
            lambda shares, snr=snr: -np.log2(1 + snr * shares * gains).sum(),
            np.full(4, 0.25),
            bounds=[(0, 1)] * 4,
            constraints=whole,
            tol=1e-12,
        )
        assert streams.water_filling(gains, snr) == pytest.approx(best.x, abs=1e-3)


def test_the_channel_is_the_one_that_two_simulated_ends_share(tmp_path):
    rows = ("0,20,5,-10,8,1,2,3,4,5,6,7,8", "0,-40,-9,30,2,3,-1,0,2,1,1,-4,2", "0,0,0,170,0,1,0,0,0,0,0,0,0")
    (tmp_path / "p.csv").write_text("\n".join([HEADER, *rows]))
    a = (
        ArraySpec(columns=3, rows=2),
        SimOptions(channel="paths", paths=tmp_path / "p.csv", element_exponent=2),
    )
    b = ArraySpec(columns=2, rows=2), SimOptions(end="b", orientation_deg=(10, 5, 30))
    ends = [Terminal(array, Sector(), options) for array, options in (a, b)]
    modes = modes_of(Channels(*ends, 28e9, 10, 0).links[0], *ends)
    assert modes.received(np.eye(12)) == pytest.approx(Span(End(*a, 0.0), End(*b, 0.0)).matrix(0.0).T)


@pytest.mark.parametrize(
    ("channel", "keys", "share"),
    [
        ("rician", {}, 0.98),
        ("cdl-d", {"power_limit": "per-element"}, 0.95),
        ("cdl-e", {"wiring": "sub-array", "rf_chains": 2}, 0.95),
        ("rician", {"polarizations": 1, "rf_chains": 2, "phase_bits": 1, "attenuator_bits": 3}, 0.5),
    ],
)
def test_no_rate_passes_its_bound_and_good_hardware_comes_near(channel, keys, share):
    end = Terminal(ArraySpec(columns=3, rows=2, **keys), Sector(), SimOptions(channel=channel))
    channels, found, ideal = Channels(end, end, 28e9, 8, 0), 0, 0
    for paths in list(channels.draw(8, np.random.default_rng(FIRST_SEED))):
        channels.links = [paths]
        rates, gains = rates_over(channels, 1, 0), modes_of(paths, end, end).values[:2] ** 2
        best_two = [np.log2(1 + snr * streams.water_filling(gains, snr) * gains).sum() for snr in SNRS]
        one, two = rates.one_stream.mean_bps_hz, rates.two_streams.mean_bps_hz
        assert (one <= np.log2(1 + SNRS * gains[0]) + 1e-9).all() and (one <= two).all()
        assert (two - 1e-9 <= best_two).all() and (best_two <= rates.capacity.mean_bps_hz + 1e-9).all()
        found, ideal = found + two[-1], ideal + best_two[-1]
    assert found > share * ideal


def test_absolute_levels_keep_the_links_apart_and_a_link_behind_counts_as_none(evaluate):
    rows = [f"{link},0,0,0,0,{gain},0,0,0,0,0,0,0" for link, gain in enumerate((1e-4, 1e-5, 1e-6))]
    board = 'channel = "paths"\npaths = "p.csv"\nabsolute_levels = true\ndrive_dbm = 15\n'
    result = evaluate("--pair", rows=[*rows, "3,180,0,0,0,1,0,0,0,0,0,0,0"], board=board)
    each = np.log2(1 + 64 * np.outer([100, 1, 0.01, 0], SNRS))
    assert means(result)[0] == near(each.mean(axis=0)) and result["links"] == 4
    assert result["one_stream"]["ci95_bps_hz"] == pytest.approx(
        3.182 * each.std(axis=0, ddof=1) / 2, rel=1e-3
    )
    assert "0 bit/s/Hz: 1 of 4" in result["notes"][0] and "that is 5.0 dB" in result["notes"][1]


def test_the_far_end_has_its_own_orientation(evaluate):
    far = f"[array]\n{SMALL}[board]\nelement_exponent = 2\norientation_deg = [60, 0, 0]"
    result = evaluate(rows=["0,0,0,0,0,1,0,0,0,0,0,0,0"], far=far)
    assert means(result)[0] == near(np.log2(1 + 64 / 4 * SNRS))


@pytest.mark.slow
def test_the_pair_is_printed_and_drawn(evaluate, tmp_path):
    text = evaluate(
        "--pair", "--out", "pair.svg", board='channel = "cdl-e"', array="rf_chains = 1", text=True
    )
    assert "20 CDL-E channels" in text and "One stream" in text and "Two streams are not possible" in text
    assert "Capacity" in (tmp_path / "pair.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "keys", "message"),
    [
        (["--pair", "--paper"], {}, "Leave out --paper"),
        (["--pair"], {"board": 'channel = "chamber"'}, "no array at its far end"),
        (["--pair"], {"rows": ["0,0,0,180,0,1,0,0,0,0,0,0,0"]}, "no path with any power in front"),
        ([], {"far": '[array]\nfrequency = "60 GHz"'}, "60 GHz"),
        ([], {"far": "[board]\norientation = [1, 2, 3]"}, "orientation_deg"),
    ],
)
def test_what_makes_no_pair_is_refused(evaluate, flags, keys, message):
    with pytest.raises(InputError, match=message):
        evaluate(*flags, **keys)


@pytest.mark.slow
def test_the_codebooks_are_judged_on_the_lists_links(evaluate):
    # NR has a word for a path on boresight whose V and H are in phase. The other two links get nothing.
    rows = [f"{link},{azimuth},0,0,0,1,0,1,0,0,0,0,0" for link, azimuth in enumerate((0, 180, 180))]
    evaluate = partial(evaluate, size="columns = 2\nrows = 1\nrf_chains = 1\n")
    whole = evaluate(rows=rows)
    assert (whole["channel"], whole["links"], whole["trials"]) == ("paths", 3, 18)
    rate, full = whole["methods"]["nr-type1"]["rate"], np.log2(1 + 200)
    assert rate["mean_bps_hz"][-1] == pytest.approx(full / 3, abs=0.05)
    assert rate["ci95_bps_hz"][-1] == pytest.approx(4.303 * full / 3, rel=0.02)
    one = evaluate(rows=rows, board='channel = "paths"\npaths = "p.csv"\nlink = 0')
    assert one["methods"]["nr-type1"]["rate"]["mean_bps_hz"][-1] == pytest.approx(full, abs=0.15)
    assert evaluate(board='channel = "cdl-d"')["bound"] != evaluate(board="")["bound"]
