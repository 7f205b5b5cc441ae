"""The search for one path, from the grid to the mixture, and when it is good enough to start a fit from."""

from functools import cached_property

import numpy as np

from beamctl.calibration.paths.belief import Belief
from beamctl.calibration.paths.mixture import Draws, Mixture, Patches
from beamctl.calibration.paths.observations import Kind, Observations
from beamctl.calibration.paths.search import PathSearch

# By Ville's inequality, noise reaches odds of N against it, at any time, in at most 1 run in N.
_FOUND_ODDS = 400
_COMPONENTS = 48  # More begin the mixture sooner, and cost more for each reading.
_MIXTURE_SHARE = 0.55  # Of the grid's probability, which its components must hold.
_READINGS_ON_TRUST = 24  # After these, what looks like noise is not worth a mixture.
_READY_SHARE, _READY_LOSS_DB = 0.95, 0.12
_MIXTURE_TRUST = 0.8
_MOST_READINGS_UNTIL_READY = 16
# A path that explains less than this of the wide probes' power may be only a reflection.
_SUSPICIOUS_SHARE = 0.2
_MOST_CHALLENGES, _CHALLENGE_READINGS, _FIRST_CHALLENGE = 3, 12, 6
_CHALLENGED_LOSS_DB = 3.0
_HOPELESS_EVIDENCE = -7.0


class Posterior:
    """What one search believes after the readings so far. Each part is worked out when first asked for."""

    def __init__(self, seen: Observations, search: PathSearch, patches: Patches) -> None:
        search.update()
        self._seen, self._search, self._patches, self.evidence = seen, search, patches, search.evidence
        self._rows = search.likeliest(_COMPONENTS)
        self._share = float(self._rows.probability.sum())
        self._promising = self.evidence > 0 or seen.count <= _READINGS_ON_TRUST
        # Seeded by the count, so that a recording repeats the run.
        self._rng = np.random.default_rng(seen.count)

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self._seen, self._rows, self._patches)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.mixture, self._rng)

    def is_within(self, loss_db: float, share: float = _MIXTURE_SHARE) -> bool:
        """Whether the best beam is expected to lose less than this."""
        return self._promising and self._share > share and self.draws.loss_db < loss_db

    def belief(self, drive: float) -> Belief:
        return self.draws.belief(drive) if self.is_within(np.inf) else self._search.belief(drive, self._rng)

    def by_cell(self) -> np.ndarray:
        """Each direction's probability (cells,), by the mixture where it has components."""
        by_cell = self._search.by_cell()
        np.add.at(by_cell, self._rows.cells, self._share * self.mixture.probability - self._rows.probability)
        return by_cell.clip(0)


class FirstPath:
    """`found` says that plain noise is unlikely, and `ready` that a fit is called for.

    A search assumes one path, so it can settle on a reflection and put the direct path down to noise. A path
    that explains little of what the wide probes read is therefore challenged by a search for a stronger one.
    `posterior` is the one that probes should serve, and `evidence` the highest log odds against noise so far.
    """

    posterior: Posterior

    def __init__(self, seen: Observations) -> None:
        self._seen, self._search, self._patches = seen, PathSearch(seen), Patches(seen.grid)
        self.ready, self.evidence = False, -np.inf
        self._readings_since_found = self._challenged_at = self._counted = 0
        self._incumbent: PathSearch | None = None
        self._plain, self._densities = self._search, dict[int, float]()
        self._challenged: list[np.ndarray] = []

    @property
    def found(self) -> bool:
        return bool(self.evidence > np.log(_FOUND_ODDS))

    @property
    def needs_proof(self) -> bool:
        """Whether the path is known, so that nothing is left to learn but whether it is real."""
        return not self.found and self.posterior.is_within(_READY_LOSS_DB, _READY_SHARE)

    def update(self) -> None:
        """Take in new readings."""
        self._update_posterior()
        if self._incumbent is not None and not self._challenge_ended():
            return
        self._readings_since_found += self.found
        if self.posterior.is_within(_CHALLENGED_LOSS_DB) and self._challenge():
            return
        # Doubt that outlasts the evidence of a peer is not the search's to settle: the model does not fit.
        self.ready = self.found and (
            self.posterior.is_within(_READY_LOSS_DB, _READY_SHARE)
            or self._readings_since_found > _MOST_READINGS_UNTIL_READY
        )

    def proves(self, false_alarm: float) -> bool:
        """Whether the odds against noise are beyond this chance, over all the readings if need be."""
        if self.evidence < -np.log(false_alarm):
            self.posteriors()
        return bool(self.evidence >= -np.log(false_alarm))

    def posteriors(self) -> list[Posterior]:
        """Over all the readings: the search's, and first that of the path under challenge, if any."""
        if self._counted < self._seen.count:
            self._update_posterior()
        incumbent = [] if self._incumbent is None else [Posterior(self._seen, self._incumbent, self._patches)]
        self.evidence = max([self.evidence, *(posterior.evidence for posterior in incumbent)])
        return [*incumbent, self.posterior]

    def likeliest(self) -> Posterior:
        """The posterior to act on now."""
        posteriors = self.posteriors()
        return posteriors[-1 if posteriors[-1].evidence > 0 else 0]

    def _update_posterior(self) -> None:
        """Any prediction made before a reading may count as evidence, and the mixture's are sharper."""
        seen, sharper = self._seen, 0.0
        if self._counted and self.posterior.is_within(np.inf):
            for index in range(self._counted, seen.count):
                self._densities[index] = self.posterior.draws.density(
                    seen.weights[index], seen.amplitudes[index]
                )
        self.posterior, self._counted = Posterior(seen, self._search, self._patches), seen.count
        for index, density in self._densities.items():
            if self._search is self._plain and seen.kinds[index] == Kind.EXACT:
                sharper += np.log(
                    1 - _MIXTURE_TRUST + _MIXTURE_TRUST * density / self._search.densities[index]
                )
        self.evidence = max(self.evidence, self.posterior.evidence + sharper)

    def _challenge(self) -> bool:
        seen, mixture = self._seen, self.posterior.mixture
        if len(self._challenged) == _MOST_CHALLENGES or seen.count < _FIRST_CHALLENGE:
            return False
        best = mixture.probability.argmax()
        path = seen.grid.aperture.channel(mixture.psi[best], mixture.gains[best])
        power = np.vdot(path, path).real
        if power * seen.wide_drive / len(path) > _SUSPICIOUS_SHARE * seen.wide_power or any(
            abs(np.vdot(old, path)) ** 2 > np.vdot(old, old).real * power / 4 for old in self._challenged
        ):
            return False
        self._challenged.append(path)
        self._incumbent, self._challenged_at = self._search, seen.count
        self._search = PathSearch(seen, beside=path)
        self._update_posterior()
        return not self._challenge_ended()

    def _challenge_ended(self) -> bool:
        assert self._incumbent is not None
        evidence, enough = self.posterior.evidence, np.log(_FOUND_ODDS)
        if not (evidence > enough and self.posterior.is_within(_CHALLENGED_LOSS_DB)):
            overdue = self._seen.count - self._challenged_at - max(_CHALLENGE_READINGS, self._challenged_at)
            if evidence > _HOPELESS_EVIDENCE and overdue < (
                _MOST_READINGS_UNTIL_READY if evidence > 0 else 0
            ):
                return False
            if evidence < enough:
                self._search = self._incumbent
                self._update_posterior()
        self._incumbent = None
        return True
