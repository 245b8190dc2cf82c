"""A full 2-by-2 PID for Wood and Berry's distillation column, whose four paths have four delays.

It minimises the errors after a step in each set point, under bounds on the peaks of S and T and on
the gain from noise to the valves. Time is in minutes.
"""

import control as ct
import numpy as np

from sdpfilter import control

s = ct.tf("s")
G = ct.combine_tf(
    [[12.8 / (16.7 * s + 1), -18.9 / (21 * s + 1)], [6.6 / (10.9 * s + 1), -19.4 / (14.4 * s + 1)]]
)
delays = np.array([[1, 3], [7, 3]])

design = control.design(
    control.Loop(G, delay=delays),
    control.IAE("r", "e"),
    controller=control.mimo_pid(tf=0.3),
    constraints=[
        control.Hinf("r", "e") <= 1.4,
        control.Hinf("r", "y") <= 1.4,
        control.Hinf("n", "u") <= 0.75,
    ],
    starts=2,
)
print(design)

# The peak of S again, from the exact delays.
axis = 1j * np.geomspace(1e-3, 30, 2000)
loop = np.moveaxis(G(axis) * np.exp(-delays[..., None] * axis), 2, 0)
loop = loop @ np.moveaxis(design.controller(axis), 2, 0)
peak = np.linalg.norm(np.linalg.inv(np.eye(2) + loop), 2, (1, 2)).max()
assert design.success and 1.39 < peak <= 1.4 and design.value < 20
