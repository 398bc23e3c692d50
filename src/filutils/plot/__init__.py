"""Figures. None of them touches pyplot's state unless it says so."""

from filutils.physics.measure.outlines import crest_lines, source_ellipses
from filutils.plot.dust import plot_mass_function, plot_mass_radius, plot_spectrum
from filutils.plot.filaments import plot_completeness, plot_crest, plot_profile, plot_widths
from filutils.plot.gas import plot_orientations, plot_position_velocity, plot_relative_angle
from filutils.plot.panels import overview
from filutils.plot.sheet import reconstruction_sheet
from filutils.plot.sky import sky_figure
from filutils.plot.sources import plot_source
from filutils.plot.statistics import plot_core_spacings, plot_line_masses, plot_resolution_test
from filutils.plot.stretches import stretch
from filutils.plot.summary import summary_html

__all__ = [
    "crest_lines",
    "overview",
    "plot_completeness",
    "plot_core_spacings",
    "plot_crest",
    "plot_line_masses",
    "plot_mass_function",
    "plot_mass_radius",
    "plot_orientations",
    "plot_position_velocity",
    "plot_profile",
    "plot_relative_angle",
    "plot_resolution_test",
    "plot_source",
    "plot_spectrum",
    "plot_widths",
    "reconstruction_sheet",
    "sky_figure",
    "source_ellipses",
    "stretch",
    "summary_html",
]
