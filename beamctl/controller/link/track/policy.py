"""Which action comes next: the one of most expected gain less its cost. It is a pure function.

Gains and costs are in dB·s, so 3 dB for 10 s is worth 30 dB for 1 s. An action gains what it is expected to
find, for as long as the link would otherwise go without it. That time grows while the action is put off, so
every action with any chance at all has its turn. A probe costs what the beam in use is still worth, so a dead
link searches freely and a good one seldom.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from beamctl.controller.link.track.tuning import Tuning

# What a path that nobody suspects would gain if it were there.
_UNSEEN_PATH_GAIN_DB = 6.0
# Echoes spread by about this much around `echo_loss_db`.
ECHO_SPREAD_DB = 6.0
# What it is worth to know again whether the meter and the peer answer, and the probes that this takes.
_TEST_GAIN_DB = 1.0
_TEST_PROBES = 10.0
# With no beam to protect, probes cost this share of the least: only the processor's time, and interference.
_NO_BEAM_SHARE = 0.02


class Action(StrEnum):
    WATCH = "watch"
    DITHER = "dither"
    CHECK_PATH = "check-path"
    SEARCH = "search"
    SEARCH_WITH_FAR_END = "search-with-far-end"
    TEST = "test"


class Reason(StrEnum):
    LINK_IS_GOOD = "link-is-good"
    NOT_WORTH_PROBING = "not-worth-probing"
    FAR_END_IS_BUSY = "far-end-is-busy"
    LEVEL_IS_CHANGING = "level-is-changing"
    SAVED_BEAM = "saved-beam"
    AIM_IS_UNCERTAIN = "aim-is-uncertain"
    BEAM_IS_NEW = "beam-is-new"
    PATH_MAY_BE_OPEN = "path-may-be-open"
    NO_LINK = "no-link"
    SUDDEN_FALL = "sudden-fall"
    LASTING_FADE = "lasting-fade"
    ROUTINE_LOOK = "routine-look"
    NO_ANSWER_TO_PROBES = "no-answer-to-probes"


class Attempts(NamedTuple):
    """How often an action has failed since the last new sign.

    The last try took `took_s`, `since_s` ago.
    """

    failures: float = 0
    since_s: float = 0.0
    took_s: float = 0.0


_UNTRIED = Attempts()


class OtherPath(NamedTuple):
    """A known path that would be `lead_db` better if it were open.

    `chance` is that it was open when it was last checked or suspected, `since_s` ago. It was left or fell
    under suspicion `age_s` ago, and `weight` is the chance that it still exists. A check loses `cost_db` for
    so many `paces`.
    """

    lead_db: float
    chance: float
    since_s: float
    age_s: float
    weight: float
    cost_db: float
    paces: float = 1.0


@dataclass(slots=True)
class Outlook:
    """All that the policy knows.

    `fall_db` is the loss that came in steps, `fallen_s` ago, and `fade_db` the whole loss against clear
    weather. `on_echo` says that a weaker path, which is working as it should, explains the fall.
    `aim_loss_db` is what the aim is expected to lose, which a pair of dithers of `dither_cost` dB·s would
    mend; the air share pays for one in `dither_wait_s`. `far_search` is None where there is no far end to
    ask, and `test` while nothing is in doubt. `far_search_s` is how long asking the far end takes.
    """

    pace_s: float
    linked: bool = True
    has_beam: bool = True
    far_end_is_busy: bool = False
    may_search: bool = True
    saved_beam_is_untried: bool = False
    level_is_changing: bool = False
    fall_db: float = 0.0
    fallen_s: float = 0.0
    on_echo: bool = False
    fade_db: float = 0.0
    search: Attempts = _UNTRIED
    far_search: Attempts | None = None
    far_search_s: float = 0.0
    test: Attempts | None = None
    paths: tuple[OtherPath, ...] = ()
    aim_loss_db: float = 0.0
    dither_cost: float = math.inf
    since_dither_s: float = 0.0
    dither_wait_s: float = 0.0
    centring: bool = False


class Decision(NamedTuple):
    """`gain` and `cost` are in dB·s. `path` is the place in `Outlook.paths` of the one to check."""

    action: Action
    reason: Reason
    gain: float = 0.0
    cost: float = 0.0
    path: int = 0


class Causes(NamedTuple):
    """The chances that the path has moved and that it is blocked, `depth_db` below what it should give."""

    moved: float
    blocked: float
    unseen_path: float
    depth_db: float


def choose(outlook: Outlook, tuning: Tuning) -> Decision:
    if outlook.far_end_is_busy:
        return Decision(Action.WATCH, Reason.FAR_END_IS_BUSY)
    if outlook.level_is_changing:
        return Decision(Action.WATCH, Reason.LEVEL_IS_CHANGING)
    options = []
    if outlook.may_search:
        if outlook.saved_beam_is_untried:
            return Decision(Action.TEST, Reason.SAVED_BEAM)
        options.append(_search(outlook, outlook.search, Action.SEARCH, tuning))
        if outlook.far_search is not None and outlook.search.failures:
            options.append(_search(outlook, outlook.far_search, Action.SEARCH_WITH_FAR_END, tuning))
        if outlook.test is not None:
            options.append(_test(outlook, outlook.test, tuning))
    if outlook.dither_wait_s <= 0:
        options.append(_dither(outlook, tuning))
    options += [_check(outlook, place, tuning) for place in range(len(outlook.paths))]
    worthwhile = [option for option in options if option.gain > option.cost]
    if worthwhile:
        # The others can still be taken afterwards, so what counts is the return on the air time spent now.
        return max(worthwhile, key=lambda option: (option.gain - option.cost) / (option.cost + 1e-9))
    good = outlook.linked and not outlook.fall_db and outlook.fade_db < tuning.step_db
    return Decision(Action.WATCH, Reason.LINK_IS_GOOD if good else Reason.NOT_WORTH_PROBING)


def dither_due_in_s(outlook: Outlook, tuning: Tuning) -> float:
    """How long until a pair of dithers is both worth its cost and paid for."""
    worth_s = 2 * outlook.dither_cost / (outlook.aim_loss_db + tuning.unnoticed_loss_db)
    return max(worth_s - outlook.since_dither_s, outlook.dither_wait_s)


def causes(outlook: Outlook, failures: float, tuning: Tuning) -> Causes:
    """What may be wrong, after so many searches that found nothing."""
    odds = max(tuning.failure_odds**failures, tuning.least_odds)
    unseen = tuning.unseen_path_chance * odds
    if not outlook.linked:
        return Causes(
            0.0, odds * (tuning.moved_chance + tuning.blocked_chance), 0.0, 2.5 * tuning.echo_loss_db
        )
    if not outlook.fall_db:
        odds *= tuning.fade_odds * (outlook.fade_db > tuning.step_db)
    return Causes(
        odds * tuning.moved_chance * (not outlook.on_echo),
        odds * tuning.blocked_chance,
        unseen,
        outlook.fall_db or outlook.fade_db,
    )


def probe_cost_db(outlook: Outlook, tuning: Tuning) -> float:
    if not outlook.linked:
        return tuning.least_probe_cost_db * (1 if outlook.has_beam else _NO_BEAM_SHARE)
    return max(tuning.probe_cost_db - outlook.fall_db / 2, tuning.least_probe_cost_db)


def is_worth_going_on(decision: Decision, gain_left: float, probes: int, tuning: Tuning) -> bool:
    """For a search whose `probes` so far have left the share `gain_left` of its expected gain.

    One that has already run long is learning slowly, so it is expected to need as long again.
    """
    overrun = 1 + (probes / tuning.search_probes) ** 2
    return decision.gain * gain_left * tuning.search_commitment > decision.cost * overrun


def _search(outlook: Outlook, attempts: Attempts, action: Action, tuning: Tuning) -> Decision:
    cause = causes(outlook, attempts.failures, tuning)
    # The mean of how far an echo is above the fallen level, or 0 where it is below.
    echo_db = (
        ECHO_SPREAD_DB
        / 2
        * math.log1p(math.exp(min(2 * (cause.depth_db - tuning.echo_loss_db) / ECHO_SPREAD_DB, 50)))
    )
    gain_db = cause.moved * cause.depth_db + cause.blocked * echo_db
    length_s = tuning.search_probes * outlook.pace_s + tuning.disruption_s
    if not outlook.linked:
        reason = Reason.NO_LINK
    elif outlook.fall_db:
        reason = Reason.SUDDEN_FALL
    else:
        reason = Reason.LASTING_FADE if gain_db > 0 else Reason.ROUTINE_LOOK
    if action is Action.SEARCH:
        gain_db += cause.unseen_path * _UNSEEN_PATH_GAIN_DB
    else:
        length_s += outlook.far_search_s
    lasts_s = tuning.horizon_paces / tuning.search_probes * length_s + attempts.since_s
    return Decision(
        action, reason, gain_db * lasts_s, probe_cost_db(outlook, tuning) * max(length_s, attempts.took_s)
    )


def _check(outlook: Outlook, place: int, tuning: Tuning) -> Decision:
    path, horizon_s = outlook.paths[place], tuning.horizon_paces * outlook.pace_s
    reopened = min(path.since_s / (tuning.reopening_ages * path.age_s + horizon_s), 1.0)
    # A path that has reopened did so, on average, halfway since the last check.
    forgone_s = path.chance * (horizon_s + path.since_s) + reopened * path.since_s / 2
    cost = min(path.cost_db, probe_cost_db(outlook, tuning)) * path.paces * outlook.pace_s
    return Decision(
        Action.CHECK_PATH, Reason.PATH_MAY_BE_OPEN, path.weight * path.lead_db * forgone_s, cost, place
    )


def _dither(outlook: Outlook, tuning: Tuning) -> Decision:
    if outlook.centring:
        gain = outlook.aim_loss_db * 2 * tuning.horizon_paces * outlook.pace_s
        return Decision(
            Action.DITHER, Reason.BEAM_IS_NEW, max(gain, 1.1 * outlook.dither_cost), outlook.dither_cost
        )
    gain = (outlook.aim_loss_db + tuning.unnoticed_loss_db) * outlook.since_dither_s / 2
    return Decision(Action.DITHER, Reason.AIM_IS_UNCERTAIN, gain, outlook.dither_cost)


def _test(outlook: Outlook, attempts: Attempts, tuning: Tuning) -> Decision:
    odds = max(tuning.failure_odds**attempts.failures, tuning.least_odds)
    cost_db = max(tuning.probe_cost_db - outlook.fade_db / 2, tuning.least_probe_cost_db)
    gain = odds * _TEST_GAIN_DB * (tuning.horizon_paces * outlook.pace_s + attempts.since_s)
    return Decision(
        Action.TEST,
        Reason.NO_ANSWER_TO_PROBES,
        gain,
        cost_db * max(_TEST_PROBES * outlook.pace_s, attempts.took_s),
    )
