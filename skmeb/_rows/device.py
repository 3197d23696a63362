"""An Array API array as a row source. The O(nd) work stays on its device; vectors cross."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn import get_config

from skmeb._numerics.arrays import slices
from skmeb._rows.base import Rows
from skmeb._rows.entries import Entry, first_not_finite
from skmeb._utils.typing import Floats, Indices

#: A pass makes temporaries of this many numbers.
_BLOCK_ENTRIES = 1 << 20


def is_on_device(array: Any) -> bool:
    """Tell whether `array` is another library's, and scikit-learn's dispatch is on."""
    if isinstance(array, np.ndarray | np.generic) or not hasattr(array, "__dlpack__"):
        return False
    foreign = hasattr(array, "__array_namespace__") or _is_tensor(array)
    return foreign and get_config()["array_api_dispatch"]


def to_host(array: Any) -> Any:
    """Return a NumPy copy or view of an array on any device."""
    if _is_tensor(array):
        tensor = array.detach().cpu()
        is_narrow = tensor.is_floating_point() and tensor.element_size() < 4
        return (tensor.float() if is_narrow else tensor).numpy()  # NumPy has no bfloat16
    if array.__dlpack_device__()[0] == 1:  # DLPack's number for the CPU
        return np.from_dlpack(array)
    return np.from_dlpack(array, device="cpu")


def to_device(values: Any, like: Any) -> Any:
    """Return a NumPy array on the device of `like`; unchanged if it does not hold numbers."""
    if values.dtype.kind not in "biuf":
        return values
    return _namespace(like).asarray(values, device=like.device)


def keeps_float64(array: Any) -> bool:
    """Tell whether float64 stays so on the array's device. By default, JAX rounds it to float32."""
    try:
        probe = to_device(np.zeros(1), array)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The device {array.device} has no float64, which the bounds need. Move X to the CPU."
        ) from error
    return bool(probe.dtype == _namespace(array).float64)


class DeviceRows(Rows):
    """A two-dimensional array of real numbers, on a device that has float64."""

    def __init__(self, X: Any) -> None:
        X = X.detach() if _is_tensor(X) else X  # no gradient flows through a fit
        self.X = X
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self._xp = _namespace(X)

    def distances(self, center: Floats) -> Floats:
        with np.errstate(all="ignore"):  # some namespaces wrap NumPy
            return self._finite([self._lengths(block) for _, block in self._shifted(center)])

    def dot(self, direction: Floats, origin: Floats) -> Floats:
        along = self._floats(direction)
        with np.errstate(all="ignore"):
            return self._finite([to_host(block @ along) for _, block in self._shifted(origin)])

    def combine(self, weights: Floats, origin: Floats) -> Floats:
        shares = self._floats(weights)
        total = self._floats(np.zeros(self.shape[1]))
        for span, block in self._shifted(origin):
            total = total + shares[span] @ block
        return np.array(to_host(total))

    def take(self, indices: Indices) -> Floats:
        points = np.array(to_host(self._floats(self._select(indices))), order="C")
        if not np.isfinite(points).all():
            raise self._not_finite()
        return points

    def first_not_finite(self) -> Entry | None:
        for span in slices(self.shape[0], _BLOCK_ENTRIES // self.shape[1]):
            if (entry := first_not_finite(to_host(self._floats(self.X[span, :])))) is not None:
                return entry.after(span.start)
        return None

    def part(self, which: slice | Indices) -> Rows:
        rows = self.X[which, :] if isinstance(which, slice) else self._select(which)
        return self._adopted(DeviceRows(rows))

    def _select(self, indices: Indices) -> Any:
        rows = self._xp.asarray(np.ascontiguousarray(indices), device=self.X.device)
        return self.X[rows] if _is_tensor(self.X) else self._xp.take(self.X, rows, axis=0)

    def _floats(self, values: Any) -> Any:
        if isinstance(values, np.ndarray):
            values = np.array(values, dtype=np.float64)  # PyTorch objects to read-only memory
        return self._xp.asarray(values, dtype=self._xp.float64, device=self.X.device)

    def _shifted(self, origin: Floats) -> Iterator[tuple[slice, Any]]:
        n, d = self.shape
        shift = self._floats(origin)
        for span in slices(n, _BLOCK_ENTRIES // d):
            yield span, self._floats(self.X[span, :]) - shift

    def _lengths(self, block: Any) -> Floats:
        xp = self._xp
        lengths = to_host(xp.sqrt(xp.sum(block * block, axis=1)))
        if not ((lengths > 1e-140) & (lengths < 1e140)).all():
            sizes = xp.sum(xp.abs(block), axis=1)[:, None] + 1e-300
            lengths = to_host(sizes[:, 0] * xp.sqrt(xp.sum((block / sizes) ** 2, axis=1)))
        return lengths

    def _finite(self, parts: list[Floats]) -> Floats:
        values = np.concatenate(parts)
        if not np.isfinite(values).all():
            raise self._not_finite()
        return values


def _namespace(array: Any) -> Any:
    # PyTorch does not name a namespace, but its own has all that is used here.
    return sys.modules["torch"] if _is_tensor(array) else array.__array_namespace__()


def _is_tensor(array: Any) -> bool:
    return "torch" in sys.modules and isinstance(array, sys.modules["torch"].Tensor)
