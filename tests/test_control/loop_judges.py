"""Measures of a single loop with an exact delay, by brute force and apart from the package."""

import numpy as np
from scipy import linalg


def open_loop(G, K, delay, frequencies):
    points = np.exp(1j * frequencies * G.dt) if G.dt else 1j * frequencies
    return G(points) * K(points) * np.exp(-1j * frequencies * delay)


def margins(L):
    """Gain, phase and disk, from dense samples of the open loop."""
    gains = abs(L[np.flatnonzero(np.diff(L.imag > 0) & (L.real[1:] < 0))])
    phases = abs(np.angle(-L[np.flatnonzero(np.diff(abs(L) > 1))], deg=True))
    gain = np.maximum(gains, 1 / gains).min(initial=np.inf)
    return gain, phases.min(initial=np.inf), 1 / abs(1 / (1 + L) - 0.5).max()


def delayed_step(L, delay, periods, samples=400):
    """Times and y, for y = L (1 - y) delayed, with the error held at each interval's middle."""
    n, h = L.nstates, delay / samples
    whole = linalg.expm(np.block([[L.A, L.B], [np.zeros((1, n + 1))]]) * h / 2)[:n]
    x, y = np.zeros(n), np.zeros((periods + 1) * samples)
    for k in range(periods * samples):
        middle = whole @ np.append(x, 1 - y[k])
        y[k + samples] = L.C[0] @ middle + L.D[0, 0] * (1 - y[k])
        x = whole @ np.append(middle, 1 - y[k])
    return h * (np.arange(len(y)) + 0.5), y
