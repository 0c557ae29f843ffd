"""Small positive definite systems, by LAPACK: its wrappers would cost as much again."""

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri


def solve(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``matrix⁻¹ @ values``."""
    *_, solution, failed = dposv(matrix.T, values, lower=True)
    return np.linalg.solve(matrix, values) if failed else solution  # by rounding


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Return ``matrix⁻¹``."""
    factor, failed = dpotrf(matrix.T, lower=True)
    if failed:
        return np.linalg.inv(matrix)
    root = dtrtri(factor, lower=True)[0]
    return root.T @ root


def root_of(matrix: np.ndarray) -> np.ndarray:
    """Return the upper triangular R with RᵀR = ``matrix``."""
    factor, failed = dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    return factor.T
