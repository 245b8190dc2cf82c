"""Jitted float64 values and derivatives from JAX, with its global settings left alone."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable
from typing import Any

import numpy as np

from sdpfilter.callbacks.closures import fingerprint

Function = Callable[..., Any]


def _jax() -> Any:
    try:
        import jax
    except ImportError as error:
        raise ImportError("jac='jax' and hess='jax' need JAX: install sdpfilter[jax]") from error
    return jax


def _is_data(value: Any) -> bool:
    return isinstance(value, (float, np.floating, np.ndarray, _jax().Array))


class Traced:
    """A function with its derivatives, compiled again whenever the data in its closure changes."""

    def __init__(self, fun: Function) -> None:
        self.fun = fun
        self._executables: dict[Function, tuple[Any, Any, Any]] = {}
        self._marks, self._objects = fingerprint(fun)

    def refresh(self) -> None:
        """Call this before each solve."""
        if fingerprint(self.fun)[0] != self._marks:
            self._executables.clear()

    def value(self) -> Function:
        return self._compiled(self._as_array)

    def jacobian(self, is_scalar: bool, is_matrix: bool) -> Function:
        jax = _jax()
        derivative = (jax.jacrev if is_scalar else jax.jacfwd)(self._as_array)
        if not is_matrix:
            return self._compiled(derivative)
        return self._compiled(lambda *arguments: jax.numpy.moveaxis(derivative(*arguments), -1, 0))

    def hessian(self, is_scalar: bool) -> Function:
        jax, values = _jax(), self._as_array
        if is_scalar:
            return self._compiled(jax.hessian(lambda *arguments: values(*arguments).sum()))
        return self._compiled(
            jax.hessian(lambda x, weights, *extra: values(x, *extra).ravel() @ weights.ravel())
        )

    def _as_array(self, *arguments: Any) -> Any:
        return _jax().numpy.asarray(self.fun(*arguments))

    def _compiled(self, function: Function) -> Function:
        """Arrays and floats are traced, so new `args` need no compilation; the rest is fixed."""
        jax = _jax()

        def call(*arguments: Any) -> Any:
            leaves, tree = jax.tree.flatten(arguments)
            data = [leaf for leaf in leaves if _is_data(leaf)]

            def of_data(*traced: Any) -> Any:
                given = iter(traced)
                filled = [next(given) if _is_data(leaf) else leaf for leaf in leaves]
                return function(*jax.tree.unflatten(tree, filled))

            key = tree, [_signature(leaf) for leaf in leaves]
            with jax.enable_x64(True):
                if self._executables.get(function, [None])[0] != key:
                    self._executables[function] = key, self._compile(of_data, data), leaves
                return np.asarray(self._executables[function][1](*data))

        return call

    def _compile(self, function: Function, data: list[Any]) -> Any:
        """JAX remembers a closed-over array in one precision for as long as a trace holds it.

        So no trace of ours may outlive this call, nor one of the user's be met in it.
        """
        jax = _jax()
        self._drop_traces()
        executable = None
        with contextlib.suppress(TypeError, ValueError):
            executable = jax.jit(lambda *traced: function(*traced)).lower(*data).compile()
        if executable is None:
            jax.clear_caches()
            gc.collect()
            executable = jax.jit(lambda *traced: function(*traced)).lower(*data).compile()
        self._marks, self._objects = fingerprint(self.fun)
        self._drop_traces()
        return executable

    def _drop_traces(self) -> None:
        for item in self._objects:
            if isinstance(item, _jax().stages.Wrapped):
                item.clear_cache()


def _signature(leaf: Any) -> Any:
    return (
        (type(leaf), np.shape(leaf), getattr(leaf, "dtype", None)) if _is_data(leaf) else id(leaf)
    )
