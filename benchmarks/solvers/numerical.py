"""Small numerical solvers. They are compiled only so that references are cheap."""

import numpy as np
from numba import njit


@njit(cache=True)
def solve_banded(band, b):
    """Solve a positive definite system whose entry (i, i + k) is band[i, k]. Overwrites both."""
    n, width = band.shape
    for i in range(n):
        for k in range(1, min(width, n - i)):
            factor = band[i, k] / band[i, 0]
            for j in range(k, width):
                band[i + k, j - k] -= factor * band[i, j]
            b[i + k] -= factor * b[i]
    for i in range(n - 1, -1, -1):
        for k in range(1, min(width, n - i)):
            b[i] -= band[i, k] * b[i + k]
        b[i] /= band[i, 0]
    return b


@njit(cache=True)
def conductances(k):
    """The finite-volume matrix of a grid of square cells, insulated all round."""
    nx, ny = k.shape
    band = np.zeros((nx * ny, ny + 1))
    for i in range(nx):
        for j in range(ny):
            for a, b, step in ((i + 1, j, ny), (i, j + 1, 1)):
                if a < nx and b < ny:
                    c = 2 / (1 / k[i, j] + 1 / k[a, b])
                    band[i * ny + j, 0] += c
                    band[i * ny + j + step, 0] += c
                    band[i * ny + j, step] = -c
    return band


@njit(cache=True)
def heads(x):
    """Darcy flow under a weir, through four by three zones, from a head of 1 to a head of 0."""
    k = np.array([[x[i // 4 * 3 + j // 2] for j in range(6)] for i in range(16)])
    band, b = conductances(k), np.zeros(96)
    for i in range(5):
        band[6 * i, 0] += 2 * k[i, 0]
        band[6 * (15 - i), 0] += 2 * k[15 - i, 0]
        b[6 * i] = 2 * k[i, 0]
    return k, solve_banded(band, b).reshape(16, 6)


@njit(cache=True)
def seepage(x):
    k, head = heads(x)
    return (2 * k[11:, 0] * head[11:, 0]).sum()


@njit(cache=True)
def buckling(x):
    """The load over the critical one, for a pinned column with eight stiffnesses."""
    stiffness = np.array([2 / (1 / x[i // 4] + 1 / x[(i + 1) // 4]) for i in range(31)])
    shape, growth = np.ones(31), 1.0
    for _ in range(25):
        band = np.empty((31, 2))
        band[:, 0], band[:, 1] = 2 * 32**2, -(32**2)
        shape = solve_banded(band, shape / stiffness)
        growth = np.sqrt((shape**2).sum())
        shape /= growth
    return x[8] * growth


TIME = np.arange(0, 12, 0.01)
SHAKING = (
    sum(np.sin(w * TIME + 0.9 * w * w) for w in np.linspace(2, 24, 23))
    * TIME
    * np.exp(1 - TIME / 2.5)
    / 7.5
)


@njit(cache=True)
def quake(x):
    """The peak drift of a yielding frame.

    The inputs are: three stiffnesses, three strengths, damping and intensity.
    """
    u, v, plastic, shear, peak = np.zeros(4), np.zeros(4), np.zeros(3), np.zeros(4), 0.0
    for ground in SHAKING:
        for s in range(3):
            drift = u[s + 1] - u[s]
            force = min(max(x[s] * (drift - plastic[s]), -x[3 + s]), x[3 + s])
            plastic[s] = drift - force / x[s]
            shear[s] = 0.95 * force + 0.05 * x[s] * drift
            peak = max(peak, abs(drift))
        for s in range(3):
            v[s + 1] += 0.01 * (shear[s + 1] - shear[s] - 16 * x[6] * v[s + 1] - x[7] * ground)
            u[s + 1] += 0.01 * v[s + 1]
    return peak


@njit(cache=True)
def dam(x):
    """The peak level of a reservoir.

    The inputs are: flood peak, weir coefficient, duration, first level, area, outlet.
    """
    level = peak = x[3]
    for step in range(600):
        t = step * 0.1 / x[2]
        inflow = 20 + x[0] * 300 * (t * np.exp(1 - t)) ** 3
        outflow = 40 * x[1] * max(level, 0) ** 1.5 + x[5] * np.sqrt(max(level + 8, 0))
        level += 360 * (inflow - outflow) / (x[4] * 1e6 * (1 + 0.08 * level))
        peak = max(peak, level)
    return peak


@njit(cache=True)
def slope(x):
    """One over the least factor of safety of 48 slip circles.

    The inputs are: cohesion and friction of three layers, and pore pressure.
    """
    friction, worst = np.tan(np.radians(x[3:6])), 0.0
    for cx in (2.0, 5.0, 8.0, 11.0):
        for cy in (14.0, 19.0, 25.0):
            for bottom in (4.0, 0.2, -2.0, -4.0):
                radius = cy - bottom
                along = cx + radius * np.linspace(-0.95, 0.95, 40)
                base = cy - np.sqrt(radius**2 - (along - cx) ** 2)
                weight = 19 * np.maximum(np.minimum(np.maximum(along / 2, 0), 10) - base, 0)
                sine = (along - cx) / radius
                resisting = 1e-9
                for i in np.flatnonzero(weight):
                    layer, cosine = (
                        0 if base[i] > 4 else 1 if base[i] > 0 else 2,
                        np.sqrt(1 - sine[i] ** 2),
                    )
                    resisting += (
                        x[layer] / cosine + weight[i] * cosine * (1 - x[6]) * friction[layer]
                    )
                worst = max(worst, (weight * sine).sum() / resisting)
    return worst


@njit(cache=True)
def rod(x):
    """The largest steady strain in a rod of eight stiffnesses, shaken between two resonances."""
    u, force, peak = 1 + 0j, 0j, 0.0
    for i in range(32):
        force += x[8] ** 2 * u / 32
        strain = force / (x[i // 4] * (1 + 0.06j))
        u -= strain / 32
        peak = max(peak, abs(strain))
    return peak / abs(u)


@njit(cache=True)
def contact(x):
    """The settlement of a beam on soil that takes no tension and yields.

    The inputs are: five zones, three loads.
    """
    w, soil = np.zeros(40), np.array([x[i // 8] for i in range(40)])
    loads = np.full(40, 0.02)
    loads[6], loads[19], loads[31] = 0.02 + x[5], 0.02 + x[6], 0.02 + x[7]
    for _ in range(60):
        band, b, stencil = np.zeros((40, 3)), loads.copy(), np.array([1.0, -2.0, 1.0])
        for i in range(38):
            for j in range(3):
                for k in range(j, 3):
                    band[i + j, k - j] += 60 * x[8] * stencil[j] * stencil[k]
        for i in range(40):
            band[i, 0] += soil[i] * (1e-6 if w[i] < 0 else 1.0 if w[i] < 0.3 else 0.2)
            b[i] -= soil[i] * 0.24 * (w[i] >= 0.3)
        last, w = w, solve_banded(band, b)
        if np.abs(w - last).max() < 1e-12:
            break
    return w.max()


@njit(cache=True)
def _reaction(state, x):
    rate = x[0] * state[0] * np.exp(state[1] / (1 + 0.04 * state[1]))
    return np.array([-0.02 * rate, x[1] * rate - 4.2 * x[2] * x[3] * (state[1] - x[4])])


@njit(cache=True)
def reactor(x):
    """The peak temperature of a batch that may run away, by Bogacki and Shampine's adaptive steps.

    The inputs are the rate, the heat, the cooling's coefficient and area, the coolant's
    temperature and the charge.
    """
    state, step, time, peak = np.array([x[5], 0.0]), 0.01, 0.0, 0.0
    while time < 30 and state[0] > 1e-4:
        a = _reaction(state, x)
        b = _reaction(state + step * a / 2, x)
        c = _reaction(state + 0.75 * step * b, x)
        new = state + step * (2 * a + 3 * b + 4 * c) / 9
        error = step * np.abs(-5 * a / 72 + b / 12 + c / 9 - _reaction(new, x) / 8).max() / 1e-4
        if error <= 1:
            state, time, peak = new, time + step, max(peak, new[1])
        step *= min(0.9 * (error + 1e-9) ** (-1 / 3), 3.0) if error < 1e6 else 0.1
    return peak


def _modes(count):
    """Karhunen and Loeve's, for a field on 12 by 8 cells with an exponential covariance."""
    cells = np.indices((12, 8)).reshape(2, -1).T / [9.0, 3.7]
    variances, shapes = np.linalg.eigh(np.exp(-np.abs(cells[:, None] - cells).sum(axis=2)))
    return np.ascontiguousarray((shapes * np.sign(shapes[0]) * variances**0.5)[:, ::-1][:, :count])


MODES = _modes(24)


@njit(cache=True)
def field(x):
    """The drawdown at a well, in an aquifer whose log conductivity is a random field."""
    k = np.exp(0.7 * (MODES @ x)).reshape(12, 8)
    band, b = conductances(k), np.zeros(96)
    for j in range(8):
        band[j, 0] += 2 * k[0, j]
        band[88 + j, 0] += 2 * k[11, j]
    b[43] = 1.0
    return solve_banded(band, b)[43]
