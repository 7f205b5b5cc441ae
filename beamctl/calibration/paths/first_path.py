"""Deciding when the search has found the path that a fit should start from."""

import numpy as np

from beamctl.calibration.paths.observations import Observations
from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.paths.search import Draws, PathSearch

# By Ville's inequality, noise reaches these odds at any time in at most 1 run in 400.
_LINK_EVIDENCE = float(np.log(400))
_CERTAINTY = 0.97
_PATIENCE = 16
_SUSPICIOUS_SHARE = 0.2
_MOST_CHALLENGES = 3
_CHALLENGE_READINGS = 12
_HOPELESS_EVIDENCE = -7.0


class FirstPath:
    """`search` is the one that probes should serve. `found` says that plain noise is ruled out.

    A search assumes one path, so it can settle on a reflection and put the direct path down to noise. A path
    that explains little of what the wide probes read is therefore challenged by a search for a stronger one.
    """

    def __init__(self, seen: Observations) -> None:
        self._seen, self.search = seen, PathSearch(seen)
        self.found = self.ready = False
        self._readings_since_found = self._challenged_at = 0
        self._incumbent: PathSearch | None = None
        self._challenged: list[np.ndarray] = []

    def update(self) -> None:
        """Take in new readings, and set `ready` while a fit is called for."""
        self.search.update()
        self.found |= self.search.evidence > _LINK_EVIDENCE
        if self._incumbent is not None and not self._challenge_ended():
            return
        self._readings_since_found += self.found
        certainty = self.search.certainty
        if self.ready:
            self.ready = self.found or certainty > 0.5
        elif certainty > 0.6 and self._challenge():
            return
        elif certainty > _CERTAINTY:
            self.ready = self.found or np.median(self._seen.amplitudes[-5:]) ** 2 > 8 * self._seen.wide_power
        # Doubt that outlasts the evidence of a peer is not the search's to settle: the model does not fit,
        # or the array cannot tell the remaining directions apart.
        self.ready |= self._readings_since_found > _PATIENCE

    def starts(self) -> list[Draws]:
        """The hypotheses worth fitting from."""
        searches = [self.search] if self._incumbent is None else [self.search, self._incumbent]
        for search in searches:
            search.update()
        return [search.modes(3) for search in searches]

    def _challenge(self) -> bool:
        seen, mode = self._seen, self.search.modes(1)
        path = PathEstimate(mode.psi[0], mode.amplitude[0] * mode.jones[0]).channel(seen.grid.array)
        share = mode.amplitude[0] ** 2 * seen.drive[0] / len(path) / seen.wide_power
        known = any(
            abs(np.vdot(old, path)) > 0.5 * np.linalg.norm(old) * mode.amplitude[0]
            for old in self._challenged
        )
        if share > _SUSPICIOUS_SHARE or known or len(self._challenged) == _MOST_CHALLENGES or seen.count < 8:
            return False
        self._challenged.append(path)
        self._incumbent, self._challenged_at = self.search, seen.count
        self.search = PathSearch(seen, beside=path)
        self.search.update()
        return not self._challenge_ended()

    def _challenge_ended(self) -> bool:
        assert self._incumbent is not None
        evidence, certainty = self.search.evidence, self.search.certainty
        if not (evidence > _LINK_EVIDENCE and certainty > _CERTAINTY):
            overdue = self._seen.count - self._challenged_at - max(_CHALLENGE_READINGS, self._challenged_at)
            if evidence > _HOPELESS_EVIDENCE and overdue < (_PATIENCE if evidence > 0 else 0):
                return False
            if evidence < _LINK_EVIDENCE:
                self.search = self._incumbent
                self.search.update()
                self.found |= self.search.evidence > _LINK_EVIDENCE
        self._incumbent = None
        return True
