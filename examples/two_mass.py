"""Wie and Bernstein's benchmark: two unit masses, and between them a spring of stiffness 0.5 to 2.

The force acts on one mass and the position of the other is measured. A third-order controller is to
give the least peak of the sensitivity, with every mode decaying and a limit on the effort.
"""

import control as ct
import numpy as np

from sdpfilter import control

s = ct.tf("s")


def masses(k):
    return k / (s**2 * (s**2 + 2 * k))


design = control.design(
    control.Uncertain(lambda k: control.Loop(masses(k)), k=(0.5, 2)),
    control.Hinf("r", "e"),
    order=3,
    decay_rate=0.1,
    constraints=[control.Hinf("n", "u") <= 10],
    starts=4,
)
print(design)

loops = [ct.feedback(1, masses(k) * design.controller) for k in np.linspace(0.5, 2, 31)]
assert design.success and max(loop.poles().real.max() for loop in loops) <= -0.1
axis = 1j * np.geomspace(0.01, 100, 1000)
assert 0.99 * design.value < max(abs(loop(axis)).max() for loop in loops) < 1.001 * design.value
