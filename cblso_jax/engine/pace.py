"""`max_seconds`: measures the speed, and picks the number of generations that fits the time."""

import time

_ROUND_SECONDS = 0.2
_SPARE_SHARE, _SPARE_SECONDS = 0.03, 0.05  # for making the result
_FINISH_SHARE = 0.2  # of the time, for a polish, a finish or a measurement


class Pace:
    """Plans each round by the time that the last ones took.

    Attributes:
        horizon: The current estimate of the last generation. It never exceeds the user's limit.
        stride: The generations of the next round.
    """

    def __init__(
        self, deadline: float, limit: int, finishes: bool, longest_stride: int = 2**24
    ) -> None:
        self._longest_stride = longest_stride
        self._limit, self._last = limit, time.perf_counter()
        left, self._begun = max(deadline - self._last, 0), self._last
        self.deadline = deadline - min(_SPARE_SECONDS + _SPARE_SHARE * left, 0.2 * left, 2)
        self._end = self.deadline - finishes * _FINISH_SHARE * left
        self.horizon, self.stride, self._seconds = limit, 1, 0.0

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    @property
    def can_begin(self) -> bool:
        """Whether a batch may still begin.

        There is a short grace period, so that every run has a result even if compilation took all
        the time.
        """
        return time.perf_counter() < max(self.deadline, self._begun + 0.5)

    def after_round(self, generation: int) -> None:
        """Updates `horizon` and `stride`, once all active runs have completed `generation`."""
        now = time.perf_counter()
        each, self._last = max(now - self._last, 1e-6) / self.stride, now
        # A short round is mostly overhead, and a long one may have met a busy machine.
        self._seconds = each if each < self._seconds / 2 else (each + (self._seconds or each)) / 2
        left = int((self._end - now) / self._seconds)
        self.horizon = min(self._limit, generation + max(left, 0))
        fitting = _ROUND_SECONDS / self._seconds
        # Plan only a part of what is left, because later generations may be slower.
        part = left if left * self._seconds < 0.02 else left // 3
        self.stride = max(1, int(min(fitting, 8 * self.stride, part, self._longest_stride)))
