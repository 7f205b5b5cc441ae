"""Whether dithers show in the readings as they should.

On a peak, a dithered beam reads lower than the one before it by a depth that is known, give or take an error
of aim whose sign is random. If it does not, the meter has become slower than it was, or is frozen or
saturated, or hears only noise, and pairs would steer the beam at random. A cumulative sum of the
log-likelihood ratio weighs "no dip" against "the whole dip".
"""

# The sum that raises the alarm. A sound meter passes it about once in e^this pairs.
_ALARM = 14.0
# Less than this share of the depth counts against the meter. More would mistake coarse steps for a fault.
_LEAST_DIP = 0.4
# The depth is itself unsure by this share, through the meter's steps and the model's errors.
_DEPTH_ERROR = 0.6
_FEW, _MEMORY = 6, 30  # Pairs: the fewest that can raise the alarm, and those whose scatter counts.


class ResponseCheck:
    def __init__(self) -> None:
        self.reset()

    @property
    def failed(self) -> bool:
        return self._evidence > _ALARM

    @property
    def uneasy(self) -> bool:
        """Whether more pairs are wanted, to settle the matter."""
        return self._evidence > _ALARM / 8

    def reset(self) -> None:
        self._evidence = self._mean = self._variance = 0.0
        self._count = 0

    def add(self, dip_db: float, depth_db: float, noise_db: float) -> None:
        """Take in how far the first beam of a pair read below the best one, and how far it should have.

        `noise_db` stands in for the dips' own scatter until there are enough of them to show it.
        """
        self._count += 1
        weight, error_db = 1 / min(self._count, _MEMORY), dip_db - self._mean
        self._mean += weight * error_db
        self._variance = (1 - weight) * (self._variance + weight * error_db**2)
        variance = max(self._variance, _FEW / max(self._count, _FEW) * noise_db**2)
        against = depth_db * (_LEAST_DIP * depth_db - dip_db) / (variance + (_DEPTH_ERROR * depth_db) ** 2)
        against = min(against, _ALARM / _FEW)
        self._evidence = min(max(self._evidence + against, 0.0), 2 * _ALARM)
