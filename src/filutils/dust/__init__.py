"""From the far-infrared emission of dust to column densities, temperatures and masses."""

from filutils.dust.cloud import extract
from filutils.dust.weighing import mass_limit, weigh
from filutils.physics.dust.emission import brightness, flux_density
from filutils.physics.dust.mapping import fit_maps
from filutils.physics.dust.maps import DustMaps
from filutils.physics.dust.spectra import MassFlag, fit_spectra
from filutils.physics.dust.stability import bonnor_ebert_mass, critical_mass_per_length
from filutils.physics.dust.statistics import mass_function

__all__ = [
    "DustMaps",
    "MassFlag",
    "bonnor_ebert_mass",
    "brightness",
    "critical_mass_per_length",
    "extract",
    "fit_maps",
    "fit_spectra",
    "flux_density",
    "mass_function",
    "mass_limit",
    "weigh",
]
