"""Derivatives from JAX: the autocorrelation model closest to data that is still valid."""

import jax.numpy as jnp
import numpy as np

import sdpfilter as sf

lags = np.arange(8)
observed = np.array([1, 0.9, 0.3, -0.5, -0.8, -0.4, 0.3, 0.7])


def model(p):
    return jnp.exp(-p[0] * lags) * jnp.cos(p[1] * lags) + p[2] * (lags == 1)


def toeplitz(p):
    return model(p)[abs(lags[:, None] - lags)] - 0.05 * jnp.eye(len(lags))


result = sf.minimize(
    lambda p: jnp.sum((model(p) - observed) ** 2),
    [0.3, 0.8, 0],
    jac="jax",
    hess="jax",
    constraints=[sf.MatrixConstraint(toeplitz, "jax", "jax", ">=")],
)
print(result)
assert result.success and np.linalg.eigvalsh(toeplitz(result.x))[0] > -1e-5
