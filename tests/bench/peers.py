"""Other ways to fit a channel. Each takes a setting and returns a function from counts to chi."""

import numpy as np
import scipy.sparse as sparse

from qptd.channel.basis import chi_from_theta, coordinates
from qptd.solver.cone import directions


def scs_fitter(setting):
    """SCS called directly: matrices built once, its complex cone, warm starts, tolerance 1e-6."""
    import scs

    d, size, cells = setting.dimension, setting.dimension**2, np.prod(setting.shape)
    effects, states = coordinates(setting.effects), coordinates(setting.states)
    design = sparse.kron(*(sparse.csr_array(part.round(14)) for part in (effects[:, 1:], states)))
    terms = directions(d)
    terms = terms[terms["row"] >= terms["column"]]
    row, column = terms["row"].astype(int), terms["column"].astype(int)
    starts = np.arange(size) * (2 * size - np.arange(size))  # SCS packs the lower triangle by columns
    place = starts[column] + np.where(row == column, 0, 2 * (row - column) - 1 + terms["place"] % 2)
    cone = sparse.csr_array((terms["value"] * np.where(row == column, 1, 2**0.5), (place, terms["owner"])))
    cone.resize(size * size, design.shape[1])
    # Each cell has the exponential cone (t, counts, p): t ≤ counts log(p/counts).
    unit = np.eye(3)[:, :, None]
    matrix = -sparse.block_array(
        [[cone, None], [sparse.kron(design, unit[2]), sparse.kron(sparse.eye_array(cells), unit[0])]], format="csc"
    )
    matrix.eliminate_zeros()
    offsets = np.concatenate([np.isin(np.arange(size * size), starts) / d, np.tile([0, 1, 1 / d], cells)])
    cost = np.concatenate([np.zeros(design.shape[1]), -np.ones(cells)])
    data, cones = {"A": sparse.csc_matrix(matrix), "b": offsets, "c": cost}, {"cs": [size], "ep": int(cells)}
    solver = scs.SCS(data, cones, verbose=False, eps_abs=1e-6, eps_rel=1e-6)

    def fit(counts):
        offsets[size * size + 1 :: 3] = counts.T.ravel() / (d * counts.mean())
        solver.update(b=offsets)
        return chi_from_theta(solver.solve()["x"][: design.shape[1]])

    return fit


def clarabel_fitter(setting):
    """CVXPY with Clarabel. The counts are a parameter, so the problem is compiled once."""
    import cvxpy as cp

    d = setting.dimension
    rows = np.array([np.kron(effect, state.T).conj().ravel() for state in setting.states for effect in setting.effects])
    chi, weights = cp.Variable((d * d, d * d), hermitian=True), cp.Parameter(len(rows), nonneg=True)
    likelihood = weights @ cp.log(cp.real(rows @ cp.vec(chi, order="C")))
    problem = cp.Problem(cp.Maximize(likelihood), [chi >> 0, cp.partial_trace(chi, (d, d), 0) == np.eye(d)])

    def fit(counts):
        weights.value = counts.ravel() / counts.mean()
        problem.solve(solver="CLARABEL")
        return chi.value

    return fit


def qiskit_fitter(name):
    """A fitter of qiskit-experiments, followed by the repair that its analysis applies."""

    def make(setting):
        from qiskit_experiments.library.tomography import basis, fitters

        d = setting.dimension
        preparation = basis.LocalPreparationBasis("states", default_states=list(setting.states))
        povms = [list(setting.effects[list(members)]) for members in setting.bases]
        measurement = basis.LocalMeasurementBasis("bases", default_povms=povms)
        state, which = np.indices((len(setting.states), len(povms))).reshape(2, -1, 1)

        def fit(counts):
            outcomes = counts[:, np.ravel(setting.bases)].reshape(1, -1, d).round().astype(int)
            raw, metadata = getattr(fitters, name)(
                outcomes, outcomes.sum(2)[0], which, state, measurement_basis=measurement, preparation_basis=preparation
            )
            states, _ = fitters.postprocess_fitter(raw, metadata, make_positive=True, trace=d)
            return states[0].data.reshape(d, d, d, d).transpose(1, 0, 3, 2).reshape(d * d, -1)

        return fit

    return make


PEERS = {
    "SCS": scs_fitter,
    "CVXPY, Clarabel": clarabel_fitter,
    "Qiskit cvxpy_gaussian_lstsq": qiskit_fitter("cvxpy_gaussian_lstsq"),
    "Qiskit linear_inversion": qiskit_fitter("linear_inversion"),
}
