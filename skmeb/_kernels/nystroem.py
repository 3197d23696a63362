"""The Nyström approximation K ≈ K[:, L] K[L, L]⁻¹ K[L, :], on a few landmark rows L."""

import numpy as np
from scipy import linalg

from skmeb._kernels.gram import Gram
from skmeb._numerics.arrays import spread
from skmeb._utils.typing import Floats, Indices

#: With fewer than `_MIN_LANDMARKS`, the approximation is too poor to use.
_MAX_LANDMARKS = 256
_MIN_LANDMARKS = 64
#: A landmark is dropped if the others span all but this share of the largest k(x, x).
_DEPENDENT = 1e-9


class Nystroem:
    """Cheap products with a definite kernel matrix. They have no error bound, and prove nothing."""

    def __init__(self, gram: Gram, candidates: Indices) -> None:
        landmarks = candidates[spread(len(candidates), self._count(gram))]
        block = gram.block(landmarks)
        least = _DEPENDENT * block.diagonal().max()
        factor, order, rank, _ = linalg.lapack.dpstrf(block, tol=least)
        rank = max(rank, 1)
        self._factor = np.asfortranarray(factor[:rank, :rank])
        landmarks = landmarks[order[:rank] - 1]
        self._columns = gram.kernel.block(gram.rows.subset(landmarks), gram.rows)

    @classmethod
    def fits(cls, gram: Gram) -> bool:
        """Tell whether the columns of enough landmarks fit in a third of the cache."""
        return cls._count(gram) >= _MIN_LANDMARKS

    @staticmethod
    def _count(gram: Gram) -> int:
        return min(_MAX_LANDMARKS, gram.kernel.cache_words // (3 * len(gram)), gram.block_limit)

    def product(self, coef: Floats) -> Floats:
        """Return about K @ coef."""
        # Not BLAS, whose threads would spin beside those of the exact products.
        sums = np.einsum("ij,j->i", self._columns, coef)
        mix = linalg.cho_solve((self._factor, False), sums, check_finite=False)
        return np.asarray(np.einsum("ij,i->j", self._columns, mix))
