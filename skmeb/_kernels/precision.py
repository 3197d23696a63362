"""How coarsely the values of a user's kernel were rounded, as far as their digits show."""

from typing import NamedTuple

import numpy as np

from skmeb._utils.typing import Floats

#: Values with fewer decimals than the first are taken as exact, as counts are.
_DECIMALS = range(5, 13)
#: The relative error of a value that a few operations in float32 have made.
_SINGLE_ERROR = 2 * float(np.finfo(np.float32).eps)
#: Integers below this are in float32 because they are small, not because they were rounded.
_SINGLE_INTEGERS = 2.0**23


class Precision(NamedTuple):
    """k(x, y) may be off by ``absolute + relative × √(k(x, x) k(y, y))``. Both are 0 in float64."""

    absolute: float = 0.0
    relative: float = 0.0

    @classmethod
    def of(cls, block: Floats) -> "Precision":
        """Read the precision from some kernel values."""
        with np.errstate(over="ignore", invalid="ignore"):
            single = block.astype(np.float32)
            is_single = bool((block == single).all())
            dtype = np.float32 if is_single else np.float64
            if _has_decimals(block, 0, dtype) and abs(block).max() < _SINGLE_INTEGERS:
                return cls()
            relative = _SINGLE_ERROR * is_single
            for decimals in range(_DECIMALS.start - 1, _DECIMALS.stop):
                if _has_decimals(block, decimals, dtype):
                    return cls(0.5 * 10.0**-decimals * (decimals in _DECIMALS), relative)
        return cls(0.0, relative)

    @property
    def is_rounded(self) -> bool:
        """Whether the values have fewer digits than float64."""
        return bool(self.absolute or self.relative)

    def square_error(self, size: float) -> float:
        """Bound the error of a squared distance between convex combinations of norm <= `size`."""
        return 4 * (self.absolute + self.relative * size**2)


def _has_decimals(block: Floats, decimals: int, dtype: type) -> bool:
    # One row decides most cases.
    return all((part.round(decimals).astype(dtype) == part).all() for part in (block[0], block))
