"""The one place that chooses between the acquisitions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mmbo_tune.arrays import Array
from mmbo_tune.model.tolerances import LEVEL, VALLEY
from mmbo_tune.search.explore import Information, JointImprovement, PeakProbability
from mmbo_tune.search.fallbacks import ScenarioImprovement
from mmbo_tune.search.maximiser import Acquisition, Offer, maximise
from mmbo_tune.search.refine import RegretReduction, located_summit
from mmbo_tune.search.state import SearchState
from mmbo_tune.search.trust_region import LocalImprovement, polishing_step

#: What a trial on another hill is worth, in spans, if it is surely an optimum.
HILL = 0.03

#: Builds an acquisition, or gives None where it has nothing to work on.
Factory: TypeAlias = Callable[[SearchState], Acquisition | None]
#: What a proposal is for: the best or a fallback, the top of a known hill, or a new hill.
Aim: TypeAlias = Literal["scenarios", "summit", "exploring"]


@dataclass(frozen=True)
class Policy:
    """The five acquisitions. The benchmarks leave them out in turn, to see what each is worth."""

    fallbacks: Factory = ScenarioImprovement.of
    lattice: Factory = PeakProbability
    refine: Factory = RegretReduction.of
    trust_region: Factory = LocalImprovement.of
    polish: Callable[[SearchState], Array | None] = polishing_step
    explore: Factory = JointImprovement
    #: Below this chance of beating its local incumbent, joint EI's guess is within its errors.
    least_chance: float = 0.02

    def propose(self, *states: SearchState) -> Array | None:
        """The next point; None if every candidate was tried."""
        return proposal[0] if (proposal := self.choose(*states)) else None

    def choose(self, *states: SearchState) -> tuple[Array, Aim] | None:
        """The next point with its aim, given a state for each objective.

        Each objective leads in its own state, where the others are costs. So the scenarios are an
        ε-constraint method, and the objective that promises most gets the trial. Hills are those of
        the first.
        """
        state = states[0]

        def best(factory: Factory, least: float = 0.0, own: SearchState = state) -> Offer | None:
            acquisition = factory(own)
            return None if acquisition is None else maximise(own, acquisition, least)

        def best_fallback(least: float) -> Offer | None:
            offers = filter(None, (best(self.fallbacks, least, own) for own in states))
            return max(offers, key=lambda offer: offer.score, default=None)

        if not len(state.model.domain.smooth):
            fallback = best_fallback(LEVEL)
            if fallback and fallback.score > (HILL if state.sees_valley else LEVEL):
                return fallback.point, "scenarios"
            cell = best(self.lattice)
            if fallback and not (cell and HILL * cell.score > fallback.score):
                return fallback.point, "scenarios"
            return (cell.point, "exploring") if cell else None
        if offer := best_fallback(VALLEY if state.sees_valley else LEVEL):
            return offer.point, "scenarios"
        if (step := self.polish(state)) is not None:
            return step, "summit"
        if (summit := located_summit(state)) is not None:
            return summit, "summit"
        if offer := best(self.refine):
            return offer.point, "summit"
        # When no further trial would locate a summit better, it is ready enough.
        if (summit := located_summit(state, anyway=True)) is not None:
            return summit, "summit"
        if offer := best(self.trust_region, LEVEL):
            return offer.point, "summit"
        offer = best(self.explore, self.least_chance) or best(Information)
        return (offer.point, "exploring") if offer else None
