"""Time tags, from a tagger to tables of counts. It needs only NumPy, so that it runs beside the detectors."""

from qptd.tags.binning import Binner
from qptd.tags.coincidences import CoincidenceCounter, Coincidences

__all__ = ["Binner", "CoincidenceCounter", "Coincidences"]
