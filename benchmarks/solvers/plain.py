"""Plain active learning, as the figure to beat. It has no interval and no bounds.

One Matern process with a linear trend, on a Box-Cox warp of the output; a wide first batch;
each later batch by greedy variance reduction among the points in doubt; p as the mean chance of
failure. It works in normal scores. Failure is an output at or above the threshold.
"""

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.spatial.distance import cdist


class Process:
    def __init__(self, z, y, threshold, start=None):
        """`start` is the previous fit's parameters: log scales, log variance, log noise."""
        d = z.shape[1]
        start = np.r_[np.full(d, 2.0), 0, -8] if start is None else start
        box, fits = [(-1, 6)] * d + [(-8, 8), (-14, 0)], []
        for power in (1, 0, -1) if min(y.min(), threshold) > 0 else (1,):
            w = (
                y - threshold
                if power == 1
                else special.boxcox(y, power) - special.boxcox(threshold, power)
            )
            found = optimize.minimize(
                loss, start, (z, w / w.std()), "L-BFGS-B", True, bounds=box, options={"maxfun": 25}
            )
            stretch = len(y) * np.log(w.std()) + (
                0 if power == 1 else (1 - power) * np.log(y).sum()
            )
            fits.append((found.fun + stretch, found.x, w / w.std()))
        _, self.parameters, w = min(fits, key=lambda fit: fit[0])
        self.z, self.noise = z, np.exp(self.parameters[-1])
        self.root = np.linalg.cholesky(self.kernel(z, z) + self.noise * np.eye(len(z)))
        self.weights = linalg.cho_solve((self.root, True), w)

    def kernel(self, a, b):
        scale = np.exp(-self.parameters[:-2])
        r = 5**0.5 * cdist(a * scale, b * scale)
        return (1 + r + r * r / 3) * np.exp(self.parameters[-2] - r) + a @ b.T + 4

    def predict(self, x):
        k = self.kernel(self.z, x)
        explained = linalg.solve_triangular(self.root, k, lower=True)
        prior = np.exp(self.parameters[-2]) + (x * x).sum(1) + 4
        return (
            self.weights @ k,
            np.sqrt(np.maximum(prior - (explained**2).sum(0), 0) + self.noise),
            explained,
        )


def loss(parameters, z, w):
    """Minus the log posterior, and its gradient. The prior keeps the scales near each other."""
    x, noise, eye = z * np.exp(-parameters[:-2]), np.exp(parameters[-1]), np.eye(len(z))
    r = 5**0.5 * cdist(x, x)
    decay = np.exp(parameters[-2] - r)
    matern = (1 + r + r * r / 3) * decay
    root = linalg.cho_factor(matern + z @ z.T + 4 + noise * eye)
    weights = linalg.cho_solve(root, w)
    q = linalg.cho_solve(root, eye) - np.outer(weights, weights)
    b, apart = q * decay * (1 + r) * 5 / 3, parameters[:-2] - parameters[:-2].mean()
    value = w @ weights / 2 + np.log(np.diag(root[0])).sum() + apart @ apart / 2
    return value, np.r_[
        b.sum(1) @ x**2 - (x * (b @ x)).sum(0) + apart,
        (q * matern).sum() / 2,
        noise * np.trace(q) / 2,
    ]


def wide(d):
    return 1 + 1.6 / d**0.5


def cloud(centres, n, rng):
    """Weighted points from unit normals about the centres, and a fifth from a wide one."""
    m, d = centres.shape
    centres, scales = np.vstack([centres, np.zeros(d)]), np.r_[np.ones(m), wide(d)]
    shares = np.r_[np.full(m, 0.8 / m), 0.2] if m else np.ones(1)
    u = stats.qmc.Sobol(d + 1, seed=rng).random(n).clip(1e-12, 1 - 1e-12)
    part = np.searchsorted(np.cumsum(shares), u[:, 0]).clip(0, m)
    x = centres[part] + scales[part, None] * special.ndtri(u[:, 1:])
    logs = np.log(shares) - cdist(x, centres, "sqeuclidean") / 2 / scales**2 - d * np.log(scales)
    return x, np.exp(-(x * x).sum(1) / 2 - special.logsumexp(logs, 1))


def sampled(chances, n, rng):
    return rng.choice(len(chances), n, p=(chances + 1e-300) / (chances + 1e-300).sum())


def recentred(points, rng):
    centres = points[rng.choice(len(points), 4, replace=False)]
    for _ in range(8):
        nearest = cdist(points, centres).argmin(1)
        centres = np.array([points[nearest == k].mean(0) for k in np.unique(nearest)])
    return centres


def comparable(x, point, signs):
    gaps = (x - point) * signs
    return (gaps >= 0).all(1) | (gaps <= 0).all(1)


def first_batch(size, d, signs, rng):
    z = wide(d) * special.ndtri(stats.qmc.LatinHypercube(d, seed=rng).random(size))
    if signs is None:
        return z
    z, batch = np.vstack([z, wide(d) * rng.standard_normal((400 * size, d))]), []
    while len(z) and len(batch) < size:
        batch.append(z[0])
        z = z[~comparable(z, z[0], signs)]
    return np.array(batch)


def next_batch(size, process, centres, signs, rng):
    x, weights = cloud(centres, 8192, rng)
    mean, deviation, explained = process.predict(x)
    doubt = weights * special.ndtr(-abs(mean) / deviation / 1.5)
    pool = np.argsort(np.log(doubt + 1e-300) + rng.gumbel(size=len(x)))[-max(600, 6 * size) :]
    x, deviation, explained = x[pool], deviation[pool], explained[:, pool]
    c = (process.kernel(x, x) - explained.T @ explained) / np.outer(deviation, deviation)
    free, batch = np.ones(len(x), bool), []
    while free.any() and len(batch) < size:
        variance = np.diag(c) + process.noise / deviation**2 + 1e-6
        best = np.argmax(np.where(free, (c * c).sum(0) / variance, -1))
        batch.append(x[best])
        c = c - np.outer(c[best], c[best]) / variance[best]
        free &= np.arange(len(x)) != best if signs is None else ~comparable(x, x[best], signs)
    return np.array(batch)


def simulate(solver, z):
    """At rows of normal scores."""
    pairs = zip(solver.laws, z.T, strict=True)
    tails = [
        np.where(s < 0, law.ppf(special.ndtr(s)), law.isf(special.ndtr(-s))) for law, s in pairs
    ]
    return np.array([solver.run(row) for row in np.stack(tails, 1)])


def estimate(process, centres, rng):
    clouds = (cloud(centres, 16384, rng) for _ in range(6))
    return np.mean([w * special.ndtr(np.divide(*process.predict(x)[:2])) for x, w in clouds])


def run(solver, batches, rng, signs=None):
    """Yield the process and the centres of its failures, after each batch.

    With `signs` (1 or -1 for each input), no two points of a batch are comparable.
    """
    z = first_batch(batches[0], len(solver.laws), signs, rng)
    y, centres, process = simulate(solver, z), z[:0], None
    for size in [*batches[1:], 0]:
        process = Process(z, y, solver.threshold, process and process.parameters)
        for _ in range(2):
            x, weights = cloud(centres, 4096, rng)
            mean, deviation, _ = process.predict(x)
            centres = recentred(
                x[sampled(weights * special.ndtr(mean / deviation / 2), 600, rng)], rng
            )
        yield process, centres
        if size:
            new = next_batch(size, process, centres, signs, rng)
            z, y = np.vstack([z, new]), np.r_[y, simulate(solver, new)]
