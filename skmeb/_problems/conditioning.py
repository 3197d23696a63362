"""What rounding can do to an answer, and which column is to blame when it does too much."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense
from skmeb._numerics.far import ILL_CONDITIONED
from skmeb._utils.typing import EPS, Floats, Matrix

#: The rows of the sample that columns are judged on.
SAMPLE_ROWS = 101
#: The share of a radius or a margin that the rounding of coordinates may cost without a warning.
ROUNDED_TOL = 1e-6


class ColumnSizes(NamedTuple):
    """Each column's median, and its typical and largest deviation from that; 0 if constant."""

    medians: Floats
    typical: Floats
    largest: Floats

    @classmethod
    def of(cls, points: Matrix) -> "ColumnSizes":
        """Measure some rows. The typical deviation is the median of those that are not 0."""
        sizes = np.zeros((3, points.shape[1]))
        used = np.unique(points.indices) if sparse.issparse(points) else np.arange(sizes.shape[1])
        values = np.sort(dense(points[:, used]), axis=0)
        medians = values[len(values) // 2]
        deviations = np.sort(abs(values - medians), axis=0)
        middle = len(values) - 1 - np.count_nonzero(deviations, axis=0) // 2
        sizes[:, used] = medians, deviations[middle, np.arange(len(used))], deviations[-1]
        return cls(*sizes)

    @property
    def usual(self) -> float:
        """The typical deviation of the middle column; of two middle ones, the smaller."""
        varying = np.sort(self.typical[self.typical > 0])
        return float(varying[(len(varying) - 1) // 2]) if len(varying) else 0.0


class Culprit(NamedTuple):
    """A column, what is wrong with it, and what to do."""

    column: int
    fault: str
    remedy: str


def center_rounding(center: Floats, sizes: ColumnSizes) -> float:
    """Return how far rounding may have moved a centre. In a constant column it is exact."""
    is_exact = (sizes.largest == 0) & (sizes.medians == center)
    return float(2 * EPS * np.hypot.reduce(center[~is_exact], initial=0.0))


def find_culprit(
    sizes: ColumnSizes, wildest: Floats, constants_count: bool = False
) -> Culprit | None:
    """Return the column that costs the most digits. `wildest` is the furthest row of all.

    The offset of a constant column costs nothing, unless `constants_count`.
    """
    if not sizes.usual:
        return None
    smallest = sizes.typical[sizes.typical > 0].min()
    with np.errstate(over="ignore"):
        ratios = np.array(
            [
                sizes.typical / smallest,
                abs(wildest - sizes.medians) / np.maximum(sizes.typical, sizes.usual),
                abs(sizes.medians)
                * (constants_count | (sizes.largest > 0))
                / np.maximum(sizes.typical, sizes.usual),
            ]
        )
    # An offset does no harm until it takes half of the digits.
    ratios[2] /= 1e3
    kind, column = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    if ratios[kind, column] < ILL_CONDITIONED:
        return None
    fault, remedy = [
        (
            f"varies {ratios[0, column]:.0e} times as much as another column",
            "Standardise the columns, or drop it",
        ),
        (
            f"holds {wildest[column]:.3g}, far from its other values",
            "If that is a fill value, impute it or drop those rows",
        ),
        (
            f"lies near {sizes.medians[column]:.3g}, where rounding hides its detail",
            "Subtract its median",
        ),
    ][kind]
    return Culprit(column, fault, remedy)
