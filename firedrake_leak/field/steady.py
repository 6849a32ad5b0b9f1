"""The estimates of `locate`: steady rates whose intervals allow for every explanation that might be true."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ..arrays import Range
from ..result import Alternative, Leak, SourceRate
from .posterior import ODDS, Posterior, Rival
from .sampling import Sampler, Samples, at_least, estimate, partners, pooled

LEAST_ODDS = 1e-3  # a less probable rival changes no interval
MOST_ALTERNATIVES = 3
FURTHER = f"The readings favour this, but by less than the {ODDS:g} to 1 that it takes to report a further leak."


class SteadyEstimates:
    """Pools the samples of the answer and of its rivals, by their odds. See `Sampler` for ``widening``."""

    def __init__(self, answer: Posterior, rivals: Sequence[Rival], widening: float) -> None:
        odds = [(rival, float(np.exp(min(log_odds, 0)))) for rival, log_odds in rivals]
        likely = sorted((pair for pair in odds if pair[1] > LEAST_ODDS), key=lambda pair: -pair[1])
        self._answer, self._model = answer, answer.model
        self._mixture = [(Sampler(posterior, widening), odds) for posterior, odds in [(answer, 1.0), *likely]]
        self.leaks = self._leaks(self._mixture)

    def total_interval(self) -> Range | None:
        """Return the interval of the sum of the leaks' rates, given that something leaks."""
        if len(self.leaks) < 2:
            return self.leaks[0].rate_interval if self.leaks else None
        totals = []
        for sampler, odds in self._mixture:
            if each := [sampler.samples(leak) for leak in sampler.posterior.x.leaks]:
                weights = np.prod([samples.weights for samples in each], axis=0)
                totals.append(
                    (Samples(np.sum([x.rates for x in each], axis=0), each[0].places, weights / weights.sum()), odds)
                )
        samples = pooled(totals)
        low, high = samples.interval(samples.rates[:, 0], sum(leak.rate for leak in self.leaks))
        return low, max(high, *(leak.rate_interval[1] for leak in self.leaks if leak.rate_interval))

    def known_sources(self) -> tuple[SourceRate, ...]:
        """Return the rate of each of the survey's known sources."""
        rates = []
        for index, given in enumerate(self._model.survey.sources):
            each = [(sampler, sampler.posterior.x.known(index), odds) for sampler, odds in self._mixture]
            samples, rate = pooled([(s.samples(source), odds) for s, source, odds in each]), float(each[0][1].rates[0])
            rates.append(SourceRate(given.name, rate, samples.interval(samples.rates[:, 0], rate), given.expected_rate))
        return tuple(rates)

    def alternatives(self) -> tuple[Alternative, ...]:
        """Return the rivals that fit about as well and would send someone elsewhere, the most probable first."""
        shown = [(self._leaks(self._mixture[:1]), 1.0)]
        for sampler, odds in self._mixture[1:]:
            leaks = self._leaks([(sampler, 1.0)])
            if len(shown) <= MOST_ALTERNATIVES and odds > 1 / ODDS and all(_differ(leaks, old) for old, _ in shown):
                shown.append((leaks, odds))
        probabilities = softmax(np.log([odds for _, odds in shown]))
        return tuple(
            Alternative(leaks, float(probability), FURTHER if len(leaks) > len(self.leaks) else "")
            for (leaks, _), probability in zip(shown[1:], probabilities[1:], strict=True)
        )

    def _leaks(self, mixture: Sequence[tuple[Sampler, float]]) -> tuple[Leak, ...]:
        """Return the first explanation's leaks, each from its own samples and those of its partners in the others."""
        x = mixture[0][0].posterior.x
        parts: dict = {leak: [] for leak in x.leaks}
        for sampler, odds in mixture:
            for leak, partner in partners(x, sampler.posterior.x):
                parts[leak].append((sampler.samples(partner), odds))
        leaks = {source: estimate(self._model, source, pooled(each))[0] for source, each in parts.items()}
        return tuple(at_least(leak) if self._model.is_past_range(x, source) else leak for source, leak in leaks.items())


def _differ(ours: Sequence[Leak], theirs: Sequence[Leak]) -> bool:
    """Return whether the numbers of leaks differ, or one of ours lies outside all of their circles."""
    return len(ours) != len(theirs) or any(
        all(np.hypot(leak.x - other.x, leak.y - other.y) > (other.position_radius or 0) for other in theirs)
        for leak in ours
    )
