"""Output feedback ``u = F y`` for linear plants."""

from sdpfilter.control.formulations import h2_bmi, h2_nsdp, hinf_bmi
from sdpfilter.control.plant import Plant

__all__ = ["Plant", "h2_bmi", "h2_nsdp", "hinf_bmi"]
