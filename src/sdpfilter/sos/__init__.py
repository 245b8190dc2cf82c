"""Sums of squares: polynomials with unknown coefficients, and constraints that they be nonnegative.

Coefficients are expressions, so a product of unknown polynomials is allowed. The constraints stand
in an ordinary `sdpfilter.Problem`.
"""

from sdpfilter.sos._certificates import Certificate, certificates
from sdpfilter.sos._constraints import is_sos, multiplier, nonnegative
from sdpfilter.sos._polynomial import Polynomial
from sdpfilter.sos._unknowns import indeterminates, polynomial

__all__ = [
    "Certificate",
    "Polynomial",
    "certificates",
    "indeterminates",
    "is_sos",
    "multiplier",
    "nonnegative",
    "polynomial",
]
