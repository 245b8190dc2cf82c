"""Each kernel's time, and how many times faster it is than its best NumPy form."""

import numpy as np
from scipy import sparse

from sdpfilter import kernels

from .timing import ratio


class Kernels:
    params = (
        ["violation", "apply", "adjoint", "sparse apply", "sparse adjoint", "filter"],
        [2, 4, 20, 200],
    )
    param_names = ("kernel", "order")

    def setup(self, kernel, order):
        random, n = np.random.default_rng(0), 10
        stack = random.normal(size=(n, order, order))
        stack += stack.transpose(0, 2, 1)
        flat, matrix, d = stack.reshape(n, -1), stack[0], random.normal(size=n)
        banded = np.triu(np.tril(stack, 1), -1)
        rows = sparse.csr_array(banded.reshape(n, -1))
        columns, thin = rows.T, kernels.SparseDerivatives([sparse.coo_array(a) for a in banded])
        pairs = random.uniform(1, 2, (order, 2))
        h, f = pairs.T.copy()
        self.ours, self.numpy = {
            "violation": (
                lambda: kernels.violation(matrix),
                lambda: max(np.linalg.eigvalsh(matrix)[-1], 0),
            ),
            "apply": (lambda: kernels.apply(stack, d), lambda: d.dot(flat).reshape(order, order)),
            "adjoint": (lambda: kernels.adjoint(stack, matrix), lambda: flat.dot(matrix.ravel())),
            "sparse apply": (
                lambda: kernels.apply(thin, d),
                lambda: (columns @ d).reshape(order, order),
            ),
            "sparse adjoint": (
                lambda: kernels.adjoint(thin, matrix),
                lambda: rows @ matrix.ravel(),
            ),
            "filter": (
                lambda: kernels.filter_accepts(pairs, 0.5, 0.5),
                lambda: ((0.9 * h > 0.5) | (f > 0.55)).all(),
            ),
        }[kernel]

    def time_kernel(self, kernel, order):
        self.ours()

    def track_speedup_over_numpy(self, kernel, order):
        return ratio(self.numpy, self.ours, pause=0.15 * (order > 100))
