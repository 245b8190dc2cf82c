"""The closed loop of a transfer matrix, from its own coefficients."""

from __future__ import annotations

from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti import extended
from sdpfilter.control._lti.extended import Complexes, Decimals
from sdpfilter.control._lti.state_space import balanced, responses
from sdpfilter.control._lti.transfer import TransferMatrix
from sdpfilter.control._verification.feedback import Feedback
from sdpfilter.control._verification.loops import ClosedLoop, Ports, Rejected
from sdpfilter.control._verification.spectrum import Spectrum

HIGH_GAIN = 3  # of the loop, beyond which it hides the plant's own uncertainty
TRUSTED = 0.01  # relative uncertainty of a response
TOO_COARSE = (
    "the rounding of the transfer matrix's coefficients leaves the closed loop's response "
    "uncertain. Give the plant as a state-space system"
)


@extended.precise
def _companion_forms(matrix: TransferMatrix) -> tuple[Decimals, int]:
    """``[[A, B], [C, D]]`` from the very coefficients, and its number of states.

    Each column has a block for each of its denominators. Nothing is cancelled or shared, so a pole
    of several columns or denominators has copies, which no feedback moves.
    """
    outputs, inputs = matrix.shape
    blocks = [(j, d) for j in range(inputs) for d in matrix[:, j : j + 1].distinct_denominators]
    n, first = sum(bottom.degree for _, bottom in blocks), 0
    whole = extended.lifted(np.zeros((n + outputs, n + inputs)))
    for j, bottom in blocks:
        states, monic = slice(first, first + bottom.degree), bottom.centred / bottom.centred[0]
        if bottom.degree:
            whole[states, states] = extended.lifted(np.eye(bottom.degree, k=-1))
            whole[first, states], whole[first, n + j] = -monic[1:], Decimal(1)
        for i in range(outputs):
            if matrix.denominators[i, j] is bottom:
                top = matrix.numerators[i, j].centred / bottom.centred[0]
                top = np.append(extended.lifted(np.zeros(len(monic) - len(top))), top)
                whole[n + i, states], whole[n + i, n + j] = (top - top[0] * monic)[1:], top[0]
        first += bottom.degree
    return whole, n


class TransferLoop(ClosedLoop):
    """Its norms come from the plant's polynomials, frequency by frequency."""

    allowance = 1e-9
    has_value_at_zero = False  # the plant or the controller may have a pole there

    def __init__(self, matrix: TransferMatrix, ny: int, nu: int, gain: Floats, exact: bool) -> None:
        super().__init__(matrix.feedthrough, gain, ny, nu, exact)
        self.matrix, shift = matrix, int(matrix.is_discrete)
        self._copies = matrix.rounded_copies
        systems, states = zip(*(_companion_forms(item[-ny:, -nu:]) for item in self._copies))
        self.feedback = Feedback(systems, states[0], gain, (ny, nu), shift)
        a = gain[nu:, ny:] - shift * np.eye(len(gain) - nu)
        self._controller = balanced(a, gain[nu:, :ny], gain[:nu, ny:], gain[:nu, :ny])

    @cached_property
    def spectrum(self) -> Spectrum:
        outside = np.ones(self.matrix.shape, bool)
        outside[self.nz :, self.nw :] = False
        found = self.inner
        for copies in dict.fromkeys(zip(*(item.denominators[outside] for item in self._copies))):
            found += Spectrum.of([item.roots for item in copies], found.is_discrete)
        return found

    def is_artefact(self, index: int) -> bool:
        everything = range(self.nz), range(self.nw)
        return not (
            self.is_moved(index) or (self.nz and self.nw and self._shows(index, everything))
        )

    def _closed(self, ports: Ports, points: Complexes) -> tuple[Complexes, Floats, Floats, Any]:
        """As `response`, and then the sensitivity."""
        rows = [*ports[0], *range(self.nz, self.nz + self.ny)]
        columns = [*ports[1], *range(self.nw, self.nw + self.nu)]
        p, errors = self.matrix[np.ix_(rows, columns)].response(points)
        z, w = len(ports[0]), len(ports[1])
        k = responses(self._controller, points)
        sensitivity = np.linalg.inv(np.eye(self.ny) - p[:, z:, w:] @ k)
        around = k @ sensitivity
        into, out_of = p[:, :z, w:] @ around, around @ p[:, z:, :w]
        # To first order a change of the plant reaches z as [I, into] change [I; out_of].
        errors = errors[:, :z] + abs(into) @ errors[:, z:]
        errors = errors[..., :w] + errors[..., w:] @ abs(out_of)
        terms = abs(p[:, :z, :w]) + abs(p[:, :z, w:]) @ abs(out_of)
        return p[:, :z, :w] + p[:, :z, w:] @ out_of, errors, terms, sensitivity

    def response(self, ports: Ports, points: Complexes) -> tuple[Complexes, Floats, Floats]:
        return self._closed(ports, points)[:3]

    def _gains(self, ports: Ports, frequencies: Floats, norm: Any) -> Floats:
        values, errors, _ = self.response(ports, self._points(frequencies))
        # A point on an undamped pole of the open loop tells nothing.
        gains = np.linalg.norm(np.nan_to_num(values, posinf=0, neginf=0), norm, (1, 2))
        doubts = np.nan_to_num(np.linalg.norm(errors, axis=(1, 2)), nan=np.inf)
        return np.maximum(gains - doubts, 0)  # only what the coefficients' rounding cannot explain

    def _doubt(self, ports: Ports) -> float:
        """Raises `Rejected` if the coefficients are too coarse.

        Where the loop's gain is high, the response is a difference of large entries that only
        their rounding keeps from cancelling. Elsewhere the coefficients must determine it.
        """
        values, errors, _, sensitivity = self._closed(ports, self._points(self._grid(5)))
        is_finite = np.isfinite(errors).all(axis=(1, 2))
        gains, doubts = (np.linalg.norm(x[is_finite], axis=(1, 2)) for x in (values, errors))
        is_open = abs(np.linalg.eigvals(sensitivity[is_finite])).min(axis=1) > 1 / HIGH_GAIN
        peak = (gains - doubts).max(initial=0)
        if doubts[is_open].max(initial=0) > TRUSTED * peak:
            raise Rejected(TOO_COARSE)
        return float(2 * doubts.max() / peak) if peak else 0.0
