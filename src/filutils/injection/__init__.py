"""Hide known filaments and cores in a map, and see how many come back."""

from filutils.injection.report import Completeness
from filutils.injection.run import completeness

__all__ = ["Completeness", "completeness"]
