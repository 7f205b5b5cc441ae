"""The keeper's latest decisions, with their figures and in an operator's words."""

from dataclasses import dataclass

from beamctl.controller.link.track.policy import Action, Decision, Outlook, Reason

_MOST_RECORDS = 16
# These recur many times a second, so only the last of each reason is kept.
_ROUTINE = (Action.WATCH, Action.DITHER, Action.CHECK_PATH)

_DOING = {
    Action.WATCH: "watching",
    Action.DITHER: "dithering",
    Action.CHECK_PATH: "checking another path",
    Action.SEARCH: "searching",
    Action.SEARCH_WITH_FAR_END: "searching with the far end on a wide beam",
    Action.TEST: "testing",
}


@dataclass(eq=False, slots=True)
class Record:
    """A decision that was taken `count` times, last at `time_s`. `outcome` is empty until it has one."""

    time_s: float
    decision: Decision
    outlook: Outlook
    count: int = 1
    outcome: str = ""

    @property
    def text(self) -> str:
        return f"{_DOING[self.decision.action]}: {self._cause()}"

    @property
    def figures(self) -> dict[str, float]:
        outlook = self.outlook
        return {
            "expected_gain_db_s": self.decision.gain,
            "cost_db_s": self.decision.cost,
            "fall_db": outlook.fall_db,
            "fallen_s": outlook.fallen_s,
            "fade_db": outlook.fade_db,
            "aim_loss_db": outlook.aim_loss_db,
            "failed_searches": outlook.search.failures,
            "pace_s": outlook.pace_s,
        }

    def _cause(self) -> str:
        outlook, reason = self.outlook, self.decision.reason
        fall = f"{outlook.fall_db:.0f} dB down for {_span(outlook.fallen_s)}"
        if outlook.on_echo:
            fall = f"on an echo, {fall}"
        suspicion = "there may be a stronger one" if outlook.on_echo else "too suddenly for rain"
        fade = f"{outlook.fade_db:.0f} dB below clear weather"
        if reason is Reason.PATH_MAY_BE_OPEN:
            path = outlook.paths[self.decision.path]
            return f"it would be {path.lead_db:.0f} dB better if open, last read {_span(path.since_s)} ago"
        if reason is Reason.NOT_WORTH_PROBING:
            state = (
                "no link"
                if not outlook.linked
                else fall
                if outlook.fall_db
                else f"{fade}, slowly, as in rain"
            )
            return f"{state}, and no probe is worth its cost yet"
        return {
            Reason.LINK_IS_GOOD: "the link is good, so it is left alone",
            Reason.LEVEL_IS_CHANGING: "the level may have stepped, and a few more readings will tell",
            Reason.FAR_END_IS_BUSY: "the far end is searching, or is about to",
            Reason.AIM_IS_UNCERTAIN: f"the aim may be losing {outlook.aim_loss_db:.2f} dB",
            Reason.BEAM_IS_NEW: f"the beam is new, and may be losing {outlook.aim_loss_db:.2f} dB",
            Reason.SAVED_BEAM: "the saved beam may still hear the peer",
            Reason.NO_LINK: "there is no link yet",
            Reason.SUDDEN_FALL: f"{fall}, and {suspicion}",
            Reason.LASTING_FADE: f"{fade} for {_span(outlook.search.since_s)}, which may not be rain",
            Reason.ROUTINE_LOOK: f"a stronger path may have opened within {_span(outlook.search.since_s)}",
            Reason.NO_ANSWER_TO_PROBES: "the level has not been shown to follow the beam",
        }[reason]


class Trace:
    def __init__(self) -> None:
        self._records: dict[object, Record] = {}

    def add(self, time_s: float, decision: Decision, outlook: Outlook) -> Record:
        key = decision.reason if decision.action in _ROUTINE else object()
        earlier = self._records.pop(key, None)
        record = self._records[key] = Record(time_s, decision, outlook, earlier.count + 1 if earlier else 1)
        if len(self._records) > _MOST_RECORDS:
            del self._records[next(iter(self._records))]
        return record

    def records(self) -> tuple[Record, ...]:
        return tuple(reversed(self._records.values()))


def _span(duration_s: float) -> str:
    if duration_s < 120:
        return f"{duration_s:.2g} s" if duration_s < 10 else f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 7200 else f"{duration_s / 3600:.0f} h"
