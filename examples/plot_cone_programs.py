"""
Cone programs by multiplicative weights
=======================================

:func:`skmeb.cones.solve_scp` optimises a linear function over an easy set, subject to
``A @ x + offset`` lying in a symmetric cone. It solves no linear system, and it returns bounds
that hold wherever it stops. Here it solves one program over each kind of cone.
"""

import matplotlib.pyplot as plt
import numpy as np

from skmeb.cones import (
    BallOracle,
    BoxOracle,
    Orthant,
    ProductCone,
    PSDCone,
    SecondOrderCone,
    SimplexOracle,
    solve_scp,
)

rng = np.random.default_rng(0)
programs = {}

# %%
# A linear program
# ----------------
# Choose amounts of 10 goods, each between 0 and 1, for the most profit from 30 resources.

usage, stock = rng.uniform(size=(30, 10)), rng.uniform(1, 2, 30)
programs["LP"] = {
    "objective": rng.uniform(0.5, 1.5, 10),
    "cone": Orthant(30),
    "A": -usage,
    "offset": stock,
    "oracle": BoxOracle(np.zeros(10), np.ones(10)),
    "maximize": True,
}

# %%
# A second-order cone program
# ---------------------------
# Find the highest point of the unit ball within 1 of each of 20 sites. Block i of the image is
# (x − site i, 1).

sites = rng.normal(scale=0.3, size=(20, 3))
programs["SOCP"] = {
    "objective": [0, 0, 1],
    "cone": SecondOrderCone(4, count=20),
    "A": np.tile(np.eye(4, 3), (20, 1)),
    "offset": np.column_stack([-sites, np.ones(20)]).ravel(),
    "oracle": BallOracle(np.zeros(3), 1.0),
    "maximize": True,
}

# %%
# The max-cut relaxation
# ----------------------
# With L the Laplacian of a graph, minimise Σx with diag(x) − L/4 semidefinite. An optimal x lies
# between a quarter and a half of the degrees.

n = 16
edges = np.triu(rng.random((n, n)) < 0.3, 1)
adjacency = (edges + edges.T).astype(float)
degrees = adjacency.sum(axis=1)
laplacian = np.diag(degrees) - adjacency
programs["Max-cut SDP"] = {
    "objective": np.ones(n),
    "cone": PSDCone(n),
    "A": np.column_stack([np.diag(row).ravel() for row in np.eye(n)]),
    "offset": -laplacian.ravel() / 4,
    "oracle": BoxOracle(degrees / 4, degrees / 2 + 0.5),
}

# %%
# A mixed program
# ---------------
# Find the cheapest blend of 8 experiments in which none has over 30%, the blend has a norm of at
# most 0.45, and the information matrix Σ xⱼvⱼvⱼᵀ has no eigenvalue under 0.15.

experiments = rng.normal(size=(8, 3))
information = np.column_stack([np.outer(v, v).ravel() for v in experiments])
programs["Mixed"] = {
    "objective": rng.uniform(1, 3, 8),
    "cone": ProductCone(Orthant(8), SecondOrderCone(9), PSDCone(3)),
    "A": np.vstack([-np.eye(8), np.eye(9, 8), information]),
    "offset": np.concatenate([np.full(8, 0.3), np.zeros(8), [0.45], -0.15 * np.eye(3).ravel()]),
    "oracle": SimplexOracle(8),
}

# %%
# The bounds close in
# -------------------

figure, axes = plt.subplots(2, 2, figsize=(8, 6), layout="constrained")
solutions = {}
for ax, (name, program) in zip(axes.flat, programs.items(), strict=True):
    runs = [solve_scp(**program, tol=tol) for tol in (0.3, 0.1, 0.03, 0.01)]
    rounds = [run.n_iter for run in runs]
    ax.plot(rounds, [run.upper_bound for run in runs], "v-", label="upper bound")
    ax.plot(rounds, [run.lower_bound for run in runs], "^-", label="lower bound")
    ax.set(title=name, xlabel="rounds", ylabel="objective")
    solutions[name] = last = runs[-1]
    print(f"{name}: [{last.lower_bound:.4f}, {last.upper_bound:.4f}] in {last.n_iter} rounds")
axes[0, 0].legend()
plt.show()

# %%
# A cut from the dual solution
# ----------------------------
# The multiplier of the semidefinite constraint is a Gram matrix of the vertices. Random
# hyperplanes round it to cuts.

relaxation = solutions["Max-cut SDP"]
eigenvalues, vectors = np.linalg.eigh(relaxation.dual.reshape(n, n))
sides = np.sign(vectors * np.sqrt(eigenvalues.clip(0)) @ rng.normal(size=(n, 100)))
cuts = np.einsum("ik,ij,jk->k", sides, laplacian, sides) / 4
print(f"The best cut found has {cuts.max():.0f} edges; none exceeds {relaxation.upper_bound:.2f}.")
