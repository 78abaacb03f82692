"""What the solver means, in plain NumPy: the textbook's formulas, with no thought for speed."""

import numpy as np

from ftqlbm.lattice import get_lattice, moment_basis

C = np.array(get_lattice("D3Q19").velocities)
W = np.array(get_lattice("D3Q19").weights, dtype=float)
H = np.vstack([np.ones(19, dtype=int), C.T])
M = moment_basis("D3Q19").matrix
OPPOSITE = [C.tolist().index((-c).tolist()) for c in C]


def paper_rates(tau):
    s = 1 / tau
    return np.array([0, 1.19, 1.4, 0, 1.2, 0, 1.2, 0, 1.2, s, 1.4, s, 1.4, s, s, s, *[1.98] * 3])


def times(matrix, f):
    return np.einsum("ab,b...->a...", matrix, f)


def equilibrium(density, u):
    cu = times(C, u)
    return W[:, None, None, None] * density * (1 + 3 * cu + 4.5 * cu**2 - 1.5 * (u**2).sum(axis=0))


def collide(f, flow, force=None):
    force = np.reshape(flow.force if force is None else force, (3, 1, 1, 1))
    density = f.sum(axis=0)
    u = (times(C.T, f) + force / 2) / density
    cf = times(C, force)
    source = W[:, None, None, None] * (3 * cf - 3 * (u * force).sum(axis=0) + 9 * times(C, u) * cf)
    gap = f - equilibrium(density, u) + source / 2
    if flow.collision == "bgk":
        relaxed = gap / flow.tau
    elif flow.collision == "trt":
        odd_tau = 0.5 + flow.magic / (flow.tau - 0.5)
        relaxed = (gap + gap[OPPOSITE]) / (2 * flow.tau) + (gap - gap[OPPOSITE]) / (2 * odd_tau)
    else:
        relaxed = times(np.linalg.inv(M) @ np.diag(paper_rates(flow.tau)) @ M, gap)
    return f - relaxed + source


def stream(f, walls=""):
    after = np.array([np.roll(f[q], C[q], axis=(0, 1, 2)) for q in range(19)])
    for q in range(19):
        for axis in map("xyz".index, walls):
            if C[q, axis]:
                face = (slice(None),) * axis + (0 if C[q, axis] > 0 else -1,)
                after[q][face] = f[OPPOSITE[q]][face]
    return after


def rough_populations(shape, seed):
    """Far from equilibrium, with nothing symmetric about them."""
    return W[:, None, None, None] * np.random.default_rng(seed).uniform(0.7, 1.3, (19, *shape))
