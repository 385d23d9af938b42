"""The filter's step for a scan, once the particles have moved without noise: lookahead and optimal proposal.

Each cluster of particles is matched once. Around each match the scan's likelihood is a Gaussian, so a
particle's lookahead and its best draw are closed forms. A *branch* is one match with one kind of noise:
usual, or a slip.

The draws are then weighed by the true likelihood, over the Gaussians that they came from.
"""

import math

import numpy as np

from lookahead.filter.particles import Particles, block_of
from lookahead.maps.matching import (
    CURVATURE,
    FIT,
    MATCH,
    MAX_MATCHES,
    POSE,
    SLOPE,
    VERDICT,
    Scan,
    between,
)
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF
from lookahead.native.families import Family
from lookahead.native.lanes import BLOCK, Doubles, Integers, later, row, shifted
from lookahead.native.random import one_uniform, stream
from lookahead.native.structs import Routine, Struct, call
from lookahead.native.symmetric import (
    Matrix,
    Vector,
    along,
    coloured,
    dot,
    inverted,
    matrix_at,
    outer,
    plus,
    put_matrix,
    put_vector,
    times,
    vector_at,
)

MAX_CLUSTERS = 8
BRANCHES = 2 * MAX_MATCHES  # of a cluster
_CLUSTER = 1.0  # metres, or half that in radians: particles further from a cluster's first begin another
_SHARED = 0.6  # of a cluster's covariance becomes noise, which the proposal can steer where points cannot
_BLUNT = 0.7  # of a match's curvature: a proposal that is too sharp would leave its tails to few particles
# A cluster: its weight, the sum of its squared weights, its mean and covariance, and its matches.
_WEIGHT, _SQUARES, _MEAN, _SPREAD, _FOUND, _MATCHES = 0, 1, 2, 5, 11, 12
_CLUSTER_SIZE = _MATCHES + MAX_MATCHES * MATCH
_NONE = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Update(Struct):
    particles: Particles
    scan: Scan
    axes: Integers  # of x, y and yaw in the state
    looks_ahead: int
    noise: Doubles  # the standard deviations of position and yaw: usual, and in a slip
    slip_share: float
    verdict: Doubles  # at the best match, or particle; then that pose
    gather: Routine
    draw: Routine
    resample: Routine
    standard: Family
    clusters: Doubles
    cluster_count: int
    best_fit: float  # among the particles so far
    masses: Doubles  # (MAX_CLUSTERS, BRANCHES)
    # These grow with the particles.
    cluster_of: Integers
    poses: Doubles  # (N, 3) in the field's frame
    drawn: Doubles  # likewise
    chances: Doubles  # (BRANCHES + 1, N)
    white: Doubles

    def __init__(
        self, particles: Particles, scan: Scan, axes: list[int], resample: Kernel, standard: Family
    ) -> None:
        super().__init__(
            particles=particles, scan=scan, axes=np.array(axes), resample=resample, standard=standard
        )
        self.gather, self.draw = _gather, _draw
        self.noise, self.verdict = np.zeros(4), np.zeros(VERDICT + 3)
        self.clusters, self.masses = (
            np.zeros((MAX_CLUSTERS, _CLUSTER_SIZE)),
            np.zeros((MAX_CLUSTERS, BRANCHES)),
        )
        self.cluster_of, self._run = np.zeros(0, dtype=np.int64), _update.bound(self.address)

    def run(self) -> None:
        """Leaves the new particles on the other side, with weights that are not normalised."""
        if len(self.cluster_of) != (room := self.particles.capacity):
            self.cluster_of, self.chances = np.zeros(room, dtype=np.int64), np.zeros((BRANCHES + 1) * room)
            self.poses, self.drawn, self.white = np.zeros((3, 3 * room + BLOCK))
        self._run()


@inline
def _state(particles: Particles, side: int, index: int) -> Doubles:
    return shifted(block_of(particles, side, index & -BLOCK), index & (BLOCK - 1))


@inline
def _noise(update: Update, cluster: Doubles, slips: int) -> Matrix:
    position, yaw = update.noise[2 * slips] ** 2, update.noise[2 * slips + 1] ** 2
    return plus(
        (position, 0.0, 0.0, position, 0.0, yaw), _SHARED * update.looks_ahead, matrix_at(cluster, _SPREAD)
    )


@inline
def _approximate(match: Doubles, pose: Vector) -> tuple[float, Vector]:
    """The log-likelihood and its slope, by a match's Gaussian."""
    offset, slope = between(vector_at(match, POSE), pose), vector_at(match, SLOPE)
    bent = along(slope, -_BLUNT, times(matrix_at(match, CURVATURE), offset))
    return match[FIT] + 0.5 * dot(along(slope, 1.0, bent), offset), bent


@inline
def _posterior(update: Update, cluster: Doubles, branch: int) -> tuple[Matrix, float]:
    """A branch's covariance, and the logarithm of its share times the volume that the scan leaves."""
    precision, volume = inverted(_noise(update, cluster, branch % 2))
    covariance, sharpness = inverted(
        plus(precision, _BLUNT, matrix_at(cluster, _MATCHES + branch // 2 * MATCH + CURVATURE))
    )
    share = update.slip_share if branch % 2 else 1 - update.slip_share
    return covariance, math.log(share + 1e-300) - 0.5 * math.log(volume * sharpness)


@Kernel
def _gather(update: Update) -> None:
    """Sorts the particles into clusters, and draws each towards its cluster's mean."""
    particles, field, clusters, axes = update.particles, update.scan.field, update.clusters, update.axes
    cos, sin, count = math.cos(field.yaw), math.sin(field.yaw), 0
    for index in range(particles.count):
        state, weight = _state(particles, particles.side, index), particles.weights[index]
        east, north = row(state, axes[0])[0] - field.x, row(state, axes[1])[0] - field.y
        pose = cos * east + sin * north, cos * north - sin * east, row(state, axes[2])[0] - field.yaw
        own, least = 0, INF
        for other in range(count):
            x, y, yaw = between(vector_at(clusters, other * _CLUSTER_SIZE + _MATCHES), pose)
            if x * x + y * y + 4 * yaw * yaw < least:
                own, least = other, x * x + y * y + 4 * yaw * yaw
        if count == 0 or (
            least > _CLUSTER**2 and count < MAX_CLUSTERS and weight > 1e-9 and update.looks_ahead
        ):
            own, count = count, count + 1
            for entry in range(_MATCHES):
                clusters[own * _CLUSTER_SIZE + entry] = 0.0
            put_vector(clusters, own * _CLUSTER_SIZE + _MATCHES, pose)  # until there are matches
        cluster = shifted(clusters, own * _CLUSTER_SIZE)
        offset = between(vector_at(cluster, _MATCHES), pose)
        cluster[_WEIGHT], cluster[_SQUARES] = cluster[_WEIGHT] + weight, cluster[_SQUARES] + weight * weight
        put_vector(cluster, _MEAN, along(vector_at(cluster, _MEAN), weight, offset))
        put_matrix(cluster, _SPREAD, plus(matrix_at(cluster, _SPREAD), weight, outer(offset)))
        update.cluster_of[index] = own
        put_vector(update.poses, 3 * index, along(vector_at(cluster, _MATCHES), 1.0, offset))
    update.cluster_count = count
    for own in range(count):
        cluster = shifted(clusters, own * _CLUSTER_SIZE)
        per_weight = 1 / (cluster[_WEIGHT] + 1e-300)
        mean = along((0.0, 0.0, 0.0), per_weight, vector_at(cluster, _MEAN))
        spread = plus(plus(_NONE, per_weight, matrix_at(cluster, _SPREAD)), -1.0, outer(mean))
        # Uneven weights make a sample's covariance too small.
        put_matrix(
            cluster, _SPREAD, plus(_NONE, 1 + cluster[_SQUARES] * per_weight**2 - 1 / particles.count, spread)
        )
        put_vector(cluster, _MEAN, along(vector_at(cluster, _MATCHES), 1.0, mean))
    for index in range(particles.count if update.looks_ahead else 0):
        mean = vector_at(clusters, update.cluster_of[index] * _CLUSTER_SIZE + _MEAN)
        offset = along(vector_at(update.poses, 3 * index), -1.0, mean)
        put_vector(update.poses, 3 * index, along(mean, math.sqrt(1 - _SHARED), offset))


@Kernel
def _draw(update: Update, own: int, branch: int, first: int, count: int, log_mass: float) -> None:
    """The children of one branch, from `first` on."""
    particles, scan, cluster = update.particles, update.scan, shifted(update.clusters, own * _CLUSTER_SIZE)
    match, size, key = (
        shifted(cluster, _MATCHES + branch // 2 * MATCH),
        particles.count,
        stream(particles.key, first + 1),
    )
    covariance, chances = _posterior(update, cluster, branch)[0], shifted(update.chances, BRANCHES * size)
    total, exact, sampled, anchor = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), vector_at(cluster, _MEAN)
    for index in range(size):
        chances[index] = update.chances[branch * size + index] if update.cluster_of[index] == own else 0.0
        total += chances[index]
        exact = along(exact, chances[index], along(vector_at(update.poses, 3 * index), -1.0, anchor))
    exact = along(anchor, 1 / total, exact)
    exact = along(exact, 1.0, times(covariance, _approximate(match, exact)[1]))
    ancestors = later(particles.ancestors, first)
    call(update.resample, chances, size, total, ancestors, count, stream(key, 0))
    call(update.standard.draw, update.standard, key, 0, update.white, 3 * count)
    for child in range(count):
        parent = vector_at(update.poses, 3 * ancestors[child])
        pose = along(parent, 1.0, times(covariance, _approximate(match, parent)[1]))
        pose = along(pose, 1.0, coloured(covariance, vector_at(update.white, 3 * child)))
        sampled = along(sampled, 1 / count, pose)
        put_vector(update.drawn, 3 * child, pose)
    field, axes, stretch = scan.field, update.axes, math.sqrt(count / max(count - 1, 1))
    cos, sin = math.cos(field.yaw), math.sin(field.yaw)
    for child in range(count):
        pose = vector_at(update.drawn, 3 * child)
        if update.looks_ahead:  # on the exact mean, or the estimate would wander along a corridor
            pose = along(exact, stretch, along(pose, -1.0, sampled))
        call(scan.weigh, scan, pose[0], pose[1], pose[2], scan.work)
        proposed = 0.0
        for index in range(int(cluster[_FOUND])):
            proposed += math.exp(
                _approximate(shifted(cluster, _MATCHES + index * MATCH), pose)[0] - match[FIT]
            )
        particles.log_weights[first + child] = (
            log_mass - math.log(count * proposed + 1e-300) + scan.work[0] - match[FIT]
        )
        if not update.looks_ahead and scan.work[0] > update.best_fit:
            update.best_fit = scan.work[0]
            put_vector(update.verdict, VERDICT, pose)
        old, new = (
            _state(particles, particles.side, ancestors[child]),
            _state(particles, 1 - particles.side, first + child),
        )
        for index in range(particles.size):
            row(new, index)[0] = row(old, index)[0]
        row(new, axes[0])[0] = field.x + cos * pose[0] - sin * pose[1]
        row(new, axes[1])[0] = field.y + sin * pose[0] + cos * pose[1]
        row(new, axes[2])[0] = between((0.0, 0.0, -field.yaw), pose)[2]


@Kernel
def _update(update: Update) -> None:
    particles, scan, size, masses = update.particles, update.scan, update.particles.count, update.masses
    call(update.gather, update)
    top = -INF
    for own in range(update.cluster_count):
        cluster = shifted(update.clusters, own * _CLUSTER_SIZE)
        cluster[_FOUND] = 1.0
        for entry in range(MATCH):  # without lookahead, one match that is flat
            cluster[_MATCHES + entry] = 0.0
        if update.looks_ahead:
            wide = plus(_noise(update, cluster, 1), 1 - _SHARED, matrix_at(cluster, _SPREAD))
            put_vector(scan.prior, 0, vector_at(cluster, _MEAN))
            put_matrix(scan.prior, 3, inverted(wide)[0])
            call(
                scan.find,
                scan,
                min(max(1.5 * math.sqrt(wide[0]), 0.2), 1.0),
                min(max(0.6 * math.sqrt(wide[5]), 0.12), 0.3),
            )
            cluster[_FOUND] = scan.found
            for entry in range(scan.found * MATCH):
                cluster[_MATCHES + entry] = scan.matches[entry]
        for branch in range(2 * int(cluster[_FOUND])):
            covariance, log_factor = _posterior(update, cluster, branch)
            match = shifted(cluster, _MATCHES + branch // 2 * MATCH)
            for index in range(size):
                if update.cluster_of[index] == own:
                    fit, slope = _approximate(match, vector_at(update.poses, 3 * index))
                    ahead = (
                        particles.log_weights[index]
                        + log_factor
                        + fit
                        + 0.5 * dot(slope, times(covariance, slope))
                    )
                    update.chances[branch * size + index] = ahead
                    if ahead > top:
                        top = ahead
                        put_vector(update.verdict, VERDICT, vector_at(match, POSE))
    total = 0.0
    for entry in range(MAX_CLUSTERS * BRANCHES):
        masses[entry] = 0.0
    for index in range(size):
        own = update.cluster_of[index]
        for branch in range(2 * int(update.clusters[own * _CLUSTER_SIZE + _FOUND])):
            update.chances[branch * size + index] = chance = math.exp(
                update.chances[branch * size + index] - top
            )
            masses[own * BRANCHES + branch] += chance
            total += chance
    update.best_fit = -INF
    first, reached = 0, one_uniform(particles.key, 0)
    for entry in range(update.cluster_count * BRANCHES):
        reached += masses[entry] * size / total * (1 + 1e-10)
        count = min(int(reached), size) - first
        if count > 0:
            # A branch too light for a particle of its own is drawn by chance, and then weighs as one.
            log_mass = top + math.log(max(masses[entry], total / size))
            call(update.draw, update, entry // BRANCHES, entry % BRANCHES, first, count, log_mass)
            first += count
    call(scan.judge, scan, shifted(update.verdict, VERDICT), update.verdict)
