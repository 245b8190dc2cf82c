"""The lightest steel bracket of round bars that vibrates at 60 Hz or more, with callbacks."""

import numpy as np
from scipy import linalg

import sdpfilter as sf

YOUNG, DENSITY, PAYLOAD, LEAST_HERTZ = 210e9, 7850, 200, 60
nodes = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [2, 0]], float)  # the first two are on the wall
bars = [(0, 2), (1, 3), (0, 3), (1, 2), (2, 3), (2, 4), (3, 4)]
lengths = np.array([np.linalg.norm(nodes[b] - nodes[a]) for a, b in bars])


def stiffness_and_mass(radii):
    stiffness, masses = np.zeros((10, 10)), np.repeat([0.0, 0, 0, 0, PAYLOAD], 2)
    for (a, b), length, area in zip(bars, lengths, np.pi * radii**2):
        ends = [2 * a, 2 * a + 1, 2 * b, 2 * b + 1]
        direction = np.concatenate([nodes[a] - nodes[b], nodes[b] - nodes[a]]) / length
        stiffness[np.ix_(ends, ends)] += YOUNG * area / length * np.outer(direction, direction)
        masses[ends] += DENSITY * area * length / 2
    return stiffness[4:, 4:], np.diag(masses[4:])


def vibration(radii):
    stiffness, mass = stiffness_and_mass(radii)
    return stiffness - (2 * np.pi * LEAST_HERTZ) ** 2 * mass


result = sf.minimize(
    lambda radii: DENSITY * np.pi * lengths @ radii**2,
    np.full(len(bars), 0.03),
    bounds=[(0.002, 0.1)] * len(bars),
    constraints=[sf.MatrixConstraint(vibration, sense=">=")],
)

hertz = np.sqrt(linalg.eigvalsh(*stiffness_and_mass(result.x))[0]) / (2 * np.pi)
print(f"{result.fun:.2f} kg, first mode at {hertz:.3f} Hz, radii in mm:", (1e3 * result.x).round(1))
assert result.success and abs(hertz - LEAST_HERTZ) < 1e-3
