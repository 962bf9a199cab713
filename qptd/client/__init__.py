"""Both ends of a daemon: `Detector` sends counts, and `Subscriber` receives estimates.

Importing this loads neither SciPy nor Numba.
"""

from qptd.client.detector import BatchRefused, BufferFull, Detector
from qptd.client.subscriber import Subscriber
from qptd.protocol.estimate import Estimate

__all__ = ["BatchRefused", "BufferFull", "Detector", "Estimate", "Subscriber"]
