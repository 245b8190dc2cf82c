"""Output feedback ``u = F y`` for linear plants."""

from sdpfilter.control.formulations import h2_bmi, h2_nsdp, hinf_bmi
from sdpfilter.control.plant import Plant
from sdpfilter.control.synthesis import Design, DesignInterrupted, design

__all__ = ["Design", "DesignInterrupted", "Plant", "design", "h2_bmi", "h2_nsdp", "hinf_bmi"]
