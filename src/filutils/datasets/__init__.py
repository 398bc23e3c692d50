"""Simulated maps whose filaments and sources are known. Sizes are FWHM, in pixels."""

from filutils.datasets.drawing import blur, draw_cores
from filutils.datasets.model import Core, Scene, SimulatedBand, TrueCrest
from filutils.datasets.scenes import cirrus, inject, noise, paper_simulation, three_bands, web

__all__ = [
    "Core",
    "Scene",
    "SimulatedBand",
    "TrueCrest",
    "blur",
    "cirrus",
    "draw_cores",
    "inject",
    "noise",
    "paper_simulation",
    "three_bands",
    "web",
]
