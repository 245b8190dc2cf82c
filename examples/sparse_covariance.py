"""Sparse covariance selection: the likeliest precision matrix, with a penalty on its links."""

import numpy as np

import sdpfilter as sf

n = 8
chain = np.eye(n) + 0.45 * (np.eye(n, k=1) + np.eye(n, k=-1))
samples = np.random.default_rng(0).multivariate_normal(np.zeros(n), np.linalg.inv(chain), 5000)
covariance, off_diagonal = np.cov(samples.T), 1 - np.eye(n)

precision = sf.Variable((n, n), symmetric=True)
misfit = sf.trace(covariance @ precision) - sf.log_det(precision)
result = sf.solve(sf.Problem(misfit + 0.05 * sf.sum(off_diagonal * sf.abs(precision))))

found = result.value(precision)
print(found.round(2))
assert result.success and ((abs(found) > 0.1) == (chain != 0)).all()
assert abs(np.linalg.inv(found) - covariance).max() <= 0.05 + 1e-5  # the condition for a minimum
