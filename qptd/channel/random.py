"""Random states and channels."""

import numpy as np

from qptd.arrays import Complex


def random_isometry(rng: np.random.Generator, rows: int, columns: int) -> Complex:
    """Uniform (Haar). A square one is a unitary, and a single column a ket."""
    q, r = np.linalg.qr(rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns)))
    return q * np.sign(r.diagonal())


def random_channel(rng: np.random.Generator, d: int, rank: int | None = None) -> Complex:
    """chi of a uniformly random Stinespring isometry with `rank` Kraus operators, d² by default."""
    kraus = random_isometry(rng, d * (rank or d * d), d).reshape(-1, d * d)
    return kraus.T @ kraus.conj()
