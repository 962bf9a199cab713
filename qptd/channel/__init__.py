"""The algebra of channels: arrays in, arrays out."""

from qptd.channel.figures import process_fidelity, qber
from qptd.channel.waveplates import waveplate_unitary

__all__ = ["process_fidelity", "qber", "waveplate_unitary"]
