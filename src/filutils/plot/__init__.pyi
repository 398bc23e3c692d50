from .dust import plot_mass_function, plot_mass_radius, plot_spectrum
from .filaments import plot_completeness, plot_crest, plot_profile, plot_widths
from .gas import plot_orientations, plot_position_velocity, plot_relative_angle
from .panels import overview
from .sheet import reconstruction_sheet
from .sky import crest_lines, sky_figure, source_ellipses
from .sources import plot_source
from .statistics import plot_core_spacings, plot_line_masses, plot_resolution_test
from .stretches import stretch
from .summary import summary_html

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
