"""When sampling ends, and how its samples are cut into work units: one rule for every method that samples."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS
from gridrisk.pipeline.study.model import StopSettings

ENOUGH_SHORTFALLS = 100
"""A run has not converged until its sampled part rests on this many shortfalls of equal weight, or the like."""


@dataclass(frozen=True)
class Convergence:
    """Where some samples stand against the study's target."""

    stop: StopSettings
    samples: int
    shortfalls: int  # samples that had one
    relative_error: float
    trust: float  # the part of the evidence that is needed before `relative_error` is believed
    most_samples: int  # where the study sets no number

    @property
    def limit(self) -> int:
        return self.stop.samples or self.most_samples

    @property
    def toward_error(self) -> float:
        """The part of the samples that the relative error needs; 0 if there is no such target."""
        target = self.stop.target_error
        if target is None:
            return 0.0
        return min(self.trust, (target / self.relative_error) ** 2 if self.relative_error else 1.0)

    @property
    def fraction(self) -> float:
        """The part of the run that is done, by whichever end comes first."""
        return min(max(self.toward_error, self.samples / self.limit), 1.0)

    @property
    def is_over(self) -> bool:
        return self.fraction >= 1

    def why_missed(self, noun: str = "samples", advice: str = "Raise stop.samples.") -> list[str]:
        """A warning that says why the target was not met; none if it was."""
        target, samples = self.stop.target_error, f"{self.samples:,} {noun}"
        if not self.shortfalls:
            cause = f"No shortfall was seen in {samples}, so there are only bounds"
        elif self.shortfalls < FEW_SHORTFALLS:
            cause = f"Only {self.shortfalls} of {samples} had a shortfall, too few to trust the standard errors"
        elif target is None or self.toward_error >= 1:
            return []
        elif self.relative_error <= target:
            cause = f"After {samples} the estimate rests on too few shortfalls to count as converged"
        else:
            cause = f"After {samples} the relative error is {self.relative_error:.2g}, not {target:g}"
        return [f"{cause}. {advice}"]


def spans(first: int, stop: int, smallest: int, largest: int, part: int = 8) -> Iterator[tuple[int, int]]:
    """The first sample and the count of each unit.

    A unit is one `part` of the work before it, so a short run ends soon after its target and a long one is cheap to
    drive.
    """
    while first < stop:
        count = min(max(smallest, first // part), largest, stop - first)
        yield first, count
        first += count
