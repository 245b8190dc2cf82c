"""A see-saw for the CHSH inequality: Alice, Bob and the state take turns to reach 2 sqrt(2)."""

import numpy as np

import sdpfilter as sf

random, eye = np.random.default_rng(1), np.eye(2)


def observable():
    vector = random.normal(size=2) + 1j * random.normal(size=2)
    return 2 * np.outer(vector, vector.conj()) / np.vdot(vector, vector) - eye


def chsh(state, a0, a1, b0, b1):
    return sf.real(sf.trace(state @ (sf.kron(a0, b0 + b1) + sf.kron(a1, b0 - b1))))


values = [np.eye(4) / 4, *(observable() for _ in range(4))]
for _ in range(10):
    for turn in ([0], [1, 2], [3, 4]):
        free = {k: sf.Variable(values[k].shape, hermitian=True) for k in turn}
        if turn == [0]:
            constraints = [free[0] >> 0, sf.trace(free[0]) == 1]
        else:
            constraints = [sign * free[k] << eye for k in turn for sign in (1, -1)]
        score = chsh(*(free.get(k, value) for k, value in enumerate(values)))
        result = sf.solve(sf.Problem(-score, constraints))
        values = [result.value(free[k]) if k in free else value for k, value in enumerate(values)]

print(f"CHSH value {-result.fun:.6f}; classical physics stops at 2")
assert abs(-result.fun - 2 * np.sqrt(2)) < 1e-5
