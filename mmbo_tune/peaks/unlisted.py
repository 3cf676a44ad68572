"""How many good optima a list lacks, in functions that are drawn from the posterior.

Each function is drawn at some hundred spread points, and the process interpolates it between them.
It is then climbed like the posterior mean, to count the tops that no listed optimum leads to.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.inference.member import Member
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.geometry import NEAREST, valley_depth
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LITTLE
from mmbo_tune.peaks.climb import PENALTY, climb, merit

# So many members each give so many functions, which are drawn at so many points.
MEMBERS, FUNCTIONS, POINTS = 6, 4, 256
# A climb takes so many steps. It starts from a point that beats so many of its nearest.
STEPS, NEIGHBOURS = 10, 5
DEPTH, MARGIN = 0.01, 0.0


def unlisted_counts(posterior: Posterior, listed: Array) -> Array:
    """For each function, its number of optima above the threshold that are not at these points."""
    mode, rng = posterior.mode, np.random.default_rng(0)
    domain = mode.domain.since_last_edit()
    spread = domain.place(qmc.Sobol(len(domain.axes), rng=rng).random(POINTS))
    spread = np.unique(spread[mode.observations.row_of(spread) < 0], axis=0)
    tried = top(mode.heights, POINTS)
    points = domain.ruled(np.vstack([mode.objective.points[tried], spread]))
    nearest = mode.geometry.lengths_apart(points, points).argsort(axis=1)[:, : NEIGHBOURS + 1]
    penalty, counts = PENALTY * mode.feasibility.violation(points), []
    for index in evenly_spaced(len(posterior.members), MEMBERS):
        member = posterior.members[index]
        warping = member.terms.warping.spanning(mode.warping.typical)
        least = float(warping.to_model(max(posterior.threshold + MARGIN * posterior.span, member.density.seen.min())))
        for gp in _functions(member, spread, rng):
            drawn = replace(mode, domain=domain, objective=gp, warping=warping, threshold=least)
            vars(drawn).update(geometry=mode.geometry)
            heights = gp.smoothed()[np.r_[tried, len(mode.rows) : len(gp.points)]] - penalty
            peaks = np.flatnonzero(heights >= heights[nearest].max(axis=1))
            counts.append(_count(drawn, listed, points[peaks[top(heights[peaks], 2 * BATCH)]]))
    return np.array(counts)


def _functions(member: Member, x: Array, rng: np.random.Generator) -> Iterator[GaussianProcess]:
    """Processes whose means are draws of f: those that have also seen a draw's values at ``x``."""
    gp, known = member.smooth, len(member.smooth.points)
    wider = replace(gp, noise=1e-6 * gp.kernel.variance).extended(x, gp.mean(x))
    for normals in rng.standard_normal((FUNCTIONS, len(x))):
        shifts = np.r_[np.zeros(known), wider.factor[known:, known:] @ normals]
        yield replace(wider, values=wider.values + shifts)


def _count(drawn: Surrogate, listed: Array, starts: Array) -> int:
    """The tops that these starts lead to, less those on the hill of a listed or a higher one."""
    ends = climb(drawn, drawn.domain.ruled(np.vstack([listed, starts])), STEPS)
    heights = merit(drawn, ends)
    others = len(listed) + top(heights[len(listed) :], len(starts))
    others = others[heights[others] > drawn.threshold]
    ends = ends[np.r_[: len(listed), others]]
    gaps = np.where(np.tri(len(ends), k=-1), drawn.geometry.lengths_apart(ends, ends), np.inf)
    near = gaps[len(listed) :].argsort(axis=1)[:, :NEAREST]
    own, rivals = ends[len(listed) :, None], ends[near]
    depths = valley_depth(drawn.objective.mean, drawn.domain, drawn.warping, own, rivals)
    # Two tops that differ in a category have no path between them, and neither beats the other.
    apart = (depths > DEPTH) | ((own != rivals) & ~drawn.domain.ordered).any(axis=2)
    return int((apart | np.isinf(np.take_along_axis(gaps[len(listed) :], near, 1))).all(1).sum())
