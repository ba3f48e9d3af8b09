"""Several fits of the facets, from different starts. Where they disagree, the limit is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.guided.surrogates import cut_sets, facets
from mrm_dist.method.guided.surrogates.features import Features
from mrm_dist.method.guided.surrogates.process import Sample

_PENALTY = 0.15  # A plane through n results is blurred by about this over n, in scores.
_COLD = 2.0, 0.6  # penalties that blur a fresh start, so that its planes can trade results
# In log-likelihood, against planes fitted to chance.
_PLANE_COST, _SLOPE_COST, _COPY_COST = 3.0, 1.0, 1.0
_BIRTHS = 3  # further planes tried in a row
_BLURRED, _FEWEST_GATED = 0.1, 2.5  # in scores, and in results: such a plane may hide a jump
_SPARE_PLANES = 24  # beyond one for each input


@dataclass(frozen=True)
class Member:
    planes: Floats  # a row each: the offset, the slopes and the margin's coefficient
    modes: Ints  # of each plane, in ascending order
    anchors: Floats  # a row each: the mean scores of the results that the plane explains


class Facets:
    """One member as a predictor: its margin is about the distance to the limit, in scores."""

    def __init__(self, member: Member, features: Features) -> None:
        self.several = bool(member.modes[-1])  # modes
        self._modes = member.modes
        self._features = features
        gradients = features.gradients(member.planes[:, 1:-1], member.anchors)
        sizes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-3)
        self._planes = member.planes / sizes[:, None]
        self.blurs = facets.LOGISTIC / sizes
        self._members = np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(member.modes)) + 1)
        self._anchors, self._normals = member.anchors, gradients / sizes[:, None]

    def mean(self, points: Floats, offset: float = 0.0) -> Floats:
        return self.predict(points, offset)[0]

    def predict(self, points: Floats, offset: float = 0.0) -> tuple[Floats, Floats]:
        heights, planes = facets.ruling(self._heights(points, offset), self._modes)
        return heights, self.blurs[planes]

    def covariance(self, points: Floats, others: Floats) -> Floats:
        """A plane errs alike at points that are near each other."""
        left, right = (facets.ruling(self._heights(at), self._modes)[1] for at in (points, others))
        nearness = np.exp(-cdist(points, others, "sqeuclidean") / points.shape[1])
        return np.asarray((left[:, None] == right) * self.blurs[right] ** 2 * nearness)

    def half_spaces(self) -> list[tuple[Floats, Floats]]:
        """For each mode, normals and offsets: it fails about where `normals @ x + offsets <= 0`."""
        offsets = np.diag(self._heights(self._anchors))
        offsets = offsets - (self._normals * self._anchors).sum(axis=1)
        return [(self._normals[own], offsets[own]) for own in self._members]

    def _heights(self, points: Floats, offset: float = 0.0) -> Floats:
        offsets = self._planes[:, 0] - offset * self._planes[:, -1]
        return np.asarray(self._features(points) @ self._planes[:, 1:-1].T + offsets)


class Trainer:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._rows = sample.features(sample.points)
        valued = ~np.isnan(sample.values)
        self._margins = margins = np.where(valued, sample.values, 0.0)
        safe = margins[margins > 0]
        self._typical = float(np.quantile(safe, 0.9) if len(safe) else np.abs(margins).max() or 1)
        design = np.column_stack([np.ones(len(margins)), self._rows, -margins])
        # Only the margin's zero matters, so values far from it need not be matched closely.
        closeness = np.maximum(1 / np.hypot(1, 2 * margins / self._typical), 0.25)
        self._closeness = np.where(valued, closeness, 1.0)
        self._data = facets.Data(design * self._closeness[:, None], valued, sample.fails)

    def revised(
        self, members: Sequence[Member], size: int, rng: np.random.Generator
    ) -> list[Member]:
        """Each goes on from where it was. A fresh start replaces the worst, if it does better."""
        fresh = [self._cold_start(rng) for _ in range(max(size - len(members), 1))]
        starts = *members[:size], *fresh
        fits = [self._grown(member, self._penalties(rng), rng) for member in starts]
        if shared := self._of_shared_parts(max(fits, key=self.merit), rng):
            fits.append(shared)
        return sorted(fits, key=self.merit, reverse=True)[:size]

    def likelihoods(self, member: Member) -> Floats:
        """The log density of each value, or the log probability of each bare outcome."""
        roles = facets.roles_of(self._data, member.planes, member.modes)
        return np.asarray(roles.likelihoods + np.log(self._closeness))

    def merit(self, member: Member) -> float:
        slopes = member.planes[np.unique(facets.originals(member.planes)), 1:-1]
        size = _PLANE_COST * len(slopes) + _SLOPE_COST * np.count_nonzero(slopes)
        if not cut_sets.is_vote(member.planes, member.modes):
            size += _COPY_COST * (len(member.planes) - len(slopes))
        cost = facets.EASING * np.log1p(_PENALTY * slopes / facets.EASING).sum()
        return float(self.likelihoods(member).sum() - cost - size)

    def _penalties(self, rng: np.random.Generator, size: float = _PENALTY) -> Floats:
        """Random ones make the members differ wherever the results leave a choice."""
        slopes = size * np.exp(0.4 * rng.standard_normal(self._rows.shape[1]))
        return np.array([0.0, *slopes, 0.03 * size * self._typical])

    def _cold_start(self, rng: np.random.Generator) -> Member:
        """A plane through each of some results that lie far apart, and near the limit or beyond."""
        points = self._sample.points
        directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9)
        appeal = np.where(self._margins < self._typical / 2, 1.0, 1e-3)
        gaps, planes = np.full(len(points), 2.0), []
        count = round(np.exp(rng.uniform(np.log(2.5), np.log(points.shape[1] + 5))))
        for _ in range(min(count, len(points) // 3 + 1)):
            chances = appeal * gaps**2 + 1e-12
            row = int(rng.choice(len(points), p=chances / chances.sum()))
            gaps = np.minimum(gaps, 1 - directions @ directions[row])
            planes.append(self._through(row))
        member = Member(np.array(planes), np.arange(len(planes)), np.empty(0))
        for size in _COLD:
            member = self._settled(member, self._penalties(rng, size), 8)[0]
        return member

    def _of_shared_parts(self, best: Member, rng: np.random.Generator) -> Member | None:
        valued, margins = self._data.valued, self._margins / self._typical
        exact = cut_sets.exact_planes(self._rows[valued], margins[valued], rng)
        exact[:, -1] /= self._typical
        if found := cut_sets.arranged(self._data, np.concatenate([exact, best.planes])):
            return self._settled(Member(*found, np.empty(0)), self._penalties(rng), 4)[0]
        return None

    def _grown(self, member: Member, penalties: Floats, rng: np.random.Generator) -> Member:
        """Try further planes where it fits worst: first at new results, before it bends to them."""
        best = self._settled(member, penalties, 6)
        roles, merit = facets.roles_of(self._data, member.planes, member.modes), self.merit(best[0])
        most = self._sample.points.shape[1] + _SPARE_PLANES
        for _ in range(_BIRTHS):
            if len(np.unique(member.planes, axis=0)) >= most:
                break
            rival = self._settled(self._with_birth(member, roles, penalties, rng), penalties, 8)
            if (rival_merit := self.merit(rival[0])) > merit:
                best, merit = rival, rival_merit
            elif member is best[0]:
                break
            member, roles = best
        if gated := self._with_gate(*best, penalties):
            return max(best[0], self._settled(gated, penalties, 8)[0], key=self.merit)
        return best[0]

    def _with_gate(self, member: Member, roles: facets.Roles, penalties: Floats) -> Member | None:
        """Where the output jumps, one plane is blurred by doing two jobs: give it a second.

        The new one only says on which side of the jump a point is, and leaves the values to it.
        """
        blurs = Facets(member, self._sample.features).blurs
        plane = int(np.argmax(blurs * (roles.through.sum(axis=1) > _FEWEST_GATED)))
        own, design = roles.through[plane], self._data.design
        if blurs[plane] < _BLURRED or own.sum() <= _FEWEST_GATED:
            return None
        values, gate = member.planes[plane].copy(), member.planes[plane].copy()
        gate[-1] *= 1e-3
        for _ in range(6):
            facets.improve(design, own, own, float(own.sum()), penalties, values)
            facets.improve(design, roles.above[plane] - own, own, 0.0, penalties, gate)
        planes = np.insert(member.planes, plane, gate, axis=0)
        planes[plane + 1] = values
        return Member(planes, np.insert(member.modes, plane, member.modes[plane]), np.empty(0))

    def _with_birth(
        self, member: Member, roles: facets.Roles, penalties: Floats, rng: np.random.Generator
    ) -> Member:
        """A result below every mode starts a new one. One above its mode adds a plane to that."""
        odds = self._data.design @ member.planes.T
        modes = np.array([odds[:, member.modes == m].max(axis=1) for m in np.unique(member.modes)])
        misses, valued, fails = modes.min(axis=0), self._data.valued, self._data.fails
        sizes = np.where(valued, np.abs(misses), np.maximum(np.where(fails, misses, -misses), 0))
        chances = np.minimum(sizes, 30.0) ** 3 + 1e-12
        row = int(rng.choice(len(sizes), p=chances / chances.sum()))
        plane, own = self._through(row), np.where(np.arange(len(sizes)) == row, 1.0, 0.0)
        if misses[row] > 0:
            mode, above, below = member.modes[-1] + 1, np.where(valued | ~fails, 1.0, 0.0), own
        else:
            mode = int(modes[:, row].argmin())
            above, below = own, roles.below[member.modes == mode].min(axis=0)
            below[row] = valued[row]
        for _ in range(5):
            facets.improve(self._data.design, above, below, float(valued[row]), penalties, plane)
        place = int(np.searchsorted(member.modes, mode))
        planes = np.insert(member.planes, place, plane, axis=0)
        return Member(planes, np.insert(member.modes, place, mode), np.empty(0))

    def _through(self, row: int) -> Floats:
        """A blurred plane through a result, which rises from it toward the medians."""
        features, margin = self._rows[row], self._margins[row]
        slopes = np.maximum(-features, 0.0) + 1e-3
        slopes *= 3 / np.linalg.norm(slopes)
        rise = max(-slopes @ features, 3.0)
        sharpness = rise / max(self._typical - margin, self._typical / 4)
        return np.array([sharpness * margin - slopes @ features, *slopes, sharpness])

    def _settled(
        self, member: Member, penalties: Floats, sweeps: int
    ) -> tuple[Member, facets.Roles]:
        """Without the planes that end up explaining nothing."""
        planes, modes, data = member.planes.copy(), member.modes, self._data
        roles = facets.settle(data, planes, modes, penalties, sweeps)
        alone = np.bincount(modes)[modes, None] == 1
        reached = roles.below.max(axis=0) > 0.5
        bare = np.where(alone, roles.below * data.fails, roles.above * reached)
        shares = np.where(data.valued, roles.through, bare)
        if cut_sets.is_vote(planes, modes):  # What one copy explains speaks for them all.
            firsts = facets.originals(planes)
            shares = (firsts[:, None] == firsts) @ shares
        gating = _gating(data.design @ planes.T, modes) * ~alone
        support = np.maximum(shares.sum(axis=1), gating.max(axis=1))
        shares += 0.01 * gating + 1e-12
        if not (kept := support >= min(0.5, support.max())).all():
            planes, modes = planes[kept], np.unique(modes[kept], return_inverse=True)[1]
            roles = facets.settle(data, planes, modes, penalties, 2)
        shares = shares[kept] * self._closeness**2
        anchors = shares @ self._sample.points / shares.sum(axis=1, keepdims=True)
        return Member(planes, modes, anchors.round(3)), roles


def _gating(odds: Floats, modes: Ints) -> Floats:
    """[plane, result]: near 1 if that plane alone keeps its mode above the result, and barely."""
    above = odds.T > 0
    others = (modes[:, None] == modes) @ above.astype(float) - above
    return np.asarray(above * (others == 0) / np.hypot(1, odds.T / 20))
