"""Linear algebra for kernels, on matrices too small to be worth a call to LAPACK."""

from __future__ import annotations

import numpy as np

from filutils.runtime.kernels import inner


@inner
def invert(matrix: np.ndarray) -> None:
    """Invert a small positive definite matrix in place."""
    for k in range(len(matrix)):
        pivot = 1 / max(matrix[k, k], 1e-300)
        matrix[k, k] = 1
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@inner
def solve(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Solve a small positive definite system in place, from the matrix's lower triangle."""
    for i in range(len(vector)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            # Cholesky's factor, with the reciprocals of its diagonal.
            matrix[i, j] = entry * matrix[j, j] if j < i else 1 / np.sqrt(max(entry, 1e-300))
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] *= matrix[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]
