"""Simulated maps whose filaments and sources are known. Sizes are FWHM, in pixels."""

from filutils.datasets.branching import network
from filutils.datasets.crowded import cosmic_web, turbulent_cloud
from filutils.datasets.drawing import blur, draw_cores
from filutils.datasets.dusty import DustyCloud, dusty_cloud
from filutils.datasets.model import Core, Scene, SimulatedBand, TrueCrest
from filutils.datasets.moving import MovingCloud, moving_cloud
from filutils.datasets.scenes import cirrus, inject, noise, paper_simulation, three_bands, web

__all__ = [
    "Core",
    "DustyCloud",
    "MovingCloud",
    "Scene",
    "SimulatedBand",
    "TrueCrest",
    "blur",
    "cirrus",
    "cosmic_web",
    "draw_cores",
    "dusty_cloud",
    "inject",
    "moving_cloud",
    "network",
    "noise",
    "paper_simulation",
    "three_bands",
    "turbulent_cloud",
    "web",
]
