"""Jitted float64 values and derivatives from JAX, with its global settings left alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[..., Any]


def _jax() -> Any:
    try:
        import jax
    except ImportError as error:
        raise ImportError("jac='jax' and hess='jax' need JAX: install sdpfilter[jax]") from error
    return jax


def _is_data(value: Any) -> bool:
    return isinstance(value, (float, np.floating, np.ndarray, _jax().Array))


def _compiled(function: Function) -> Function:
    """Arrays and floats are traced, so new data needs no new compilation; the rest is fixed."""
    jax = _jax()
    cache: dict[str, Any] = {}

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        traced = [_is_data(leaf) for leaf in leaves]
        fixed = [None if is_traced else leaf for leaf, is_traced in zip(leaves, traced)]
        key = tree, [id(leaf) for leaf in fixed]
        if cache.get("key") != key:

            def of_data(*data: Any) -> Any:
                given = iter(data)
                filled = [next(given) if t else leaf for leaf, t in zip(fixed, traced)]
                return function(*jax.tree.unflatten(tree, filled))

            cache.update(key=key, function=jax.jit(of_data))
        with jax.enable_x64(True):
            return np.asarray(cache["function"](*(x for x, t in zip(leaves, traced) if t)))

    return call


def _as_array(fun: Function) -> Function:
    return lambda *arguments: _jax().numpy.asarray(fun(*arguments))


def value(fun: Function) -> Function:
    return _compiled(_as_array(fun))


def jacobian(fun: Function, is_scalar: bool, is_matrix: bool) -> Function:
    jax = _jax()
    derivative = (jax.jacrev if is_scalar else jax.jacfwd)(_as_array(fun))
    if not is_matrix:
        return _compiled(derivative)
    return _compiled(lambda *arguments: jax.numpy.moveaxis(derivative(*arguments), -1, 0))


def hessian(fun: Function, is_scalar: bool) -> Function:
    jax, values = _jax(), _as_array(fun)
    if is_scalar:
        return _compiled(jax.hessian(lambda *arguments: values(*arguments).sum()))
    return _compiled(
        jax.hessian(lambda x, weights, *extra: values(x, *extra).ravel() @ weights.ravel())
    )
