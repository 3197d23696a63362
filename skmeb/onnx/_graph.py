"""Write an ONNX graph as arithmetic on tensors.

Only standard operators are used, and only those that ONNX Runtime has for float64.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

#: From this operator set on, `ReduceSum` and `Unsqueeze` take their axes as an input.
_MIN_OPSET = 13
#: From this one on, all reductions do.
_AXES_INPUT_OPSET = 18
#: The domain of `LabelEncoder`, and the version from which it takes keys and values.
ML_DOMAIN, ML_OPSET = "ai.onnx.ml", 2
#: Protobuf cannot write 2 GiB. The margin is for the nodes.
MAX_FILE_BYTES = 2_000_000_000
#: An array is stored by its entries from this size, if at most this share are not zero.
_MIN_SPARSE_SIZE = 1024
MAX_SPARSE_SHARE = 0.1


class File:
    """What all graphs of one conversion share: the operator set, the names and the size limit."""

    def __init__(self, opset: int, prefix: str) -> None:
        if opset < _MIN_OPSET:
            raise ValueError(f"skmeb's converters need target_opset >= {_MIN_OPSET}; got {opset}.")
        self.opset = opset
        self.names = (f"{prefix}_{number}" for number in itertools.count())
        self.n_bytes = 0

    def take(self, n_bytes: int) -> None:
        """Count the bytes of a constant, or raise before protobuf would fail."""
        self.n_bytes += n_bytes
        if self.n_bytes > MAX_FILE_BYTES:
            raise ValueError(
                f"This model needs at least {self.n_bytes / 1e9:.1f} GB, and an ONNX file holds at "
                "most 2 GB. Fit it with fewer support vectors or columns, or store it with pickle."
            )


class Graph:
    """Nodes in the order in which they run.

    Attributes
    ----------
    row_entries : int
        The entries that one row takes in the largest tensor, as far as `reserve` was told.
    """

    def __init__(self, file: File) -> None:
        self.file = file
        self.nodes: list[Any] = []
        self.row_entries = 1

    def subgraph(self) -> "Graph":
        """Start the body of a loop."""
        return Graph(self.file)

    def reserve(self, row_entries: int) -> None:
        """Note a tensor's number of entries for each row."""
        self.row_entries = max(self.row_entries, row_entries)

    def tensor(self, dtype: Any) -> "Tensor":
        """Return a new name, for an input or for a node's output."""
        return Tensor(self, next(self.file.names), np.dtype(dtype))

    def constant(self, values: Any, dtype: Any = np.float64) -> "Tensor":
        """Store an array in the graph, without its zeros if it has little else."""
        array = np.asarray(values, dtype)
        is_large = array.dtype.kind == "f" and array.size >= _MIN_SPARSE_SIZE
        if is_large and np.count_nonzero(array) <= MAX_SPARSE_SHARE * array.size:
            places = np.flatnonzero(array)
            zeros = self.constant(0, dtype).apply("Expand", [array.size])
            # With no entries, the array is the zeros: some runtimes reject an empty scatter.
            if len(places):
                entries = self._whole(array.flat[places])
                zeros = zeros.apply("ScatterElements", places, entries)
            return zeros.apply("Reshape", array.shape)
        return self._whole(array)

    def _whole(self, array: Any) -> "Tensor":
        self.file.take(array.nbytes)
        return self.add("Constant", [], array.dtype, value=numpy_helper.from_array(array))

    def add(self, kind: str, inputs: Sequence["Tensor"], dtype: Any, **attributes: Any) -> "Tensor":
        """Add a node with one output."""
        output = self.tensor(dtype)
        self.add_node(kind, inputs, [output], **attributes)
        return output

    def add_node(
        self, kind: str, inputs: Sequence["Tensor"], outputs: Sequence["Tensor"], **attributes: Any
    ) -> None:
        """Add a node. It may not read an outer graph, since skl2onnx sorts by declared inputs."""
        assert all(each.graph is self for each in inputs)
        reads = [each.name for each in inputs]
        writes = [each.name for each in outputs]
        self.nodes.append(helper.make_node(kind, reads, writes, writes[0], **attributes))

    def as_body(self, inputs: dict["Tensor", int], outputs: dict["Tensor", int]) -> Any:
        """Return the graph as a loop's attribute. Each input and output is mapped to its rank."""

        def declared(ranks: dict[Tensor, int]) -> list[Any]:
            return [
                helper.make_tensor_value_info(each.name, _element_type(each.dtype), [None] * rank)
                for each, rank in ranks.items()
            ]

        return helper.make_graph(
            self.nodes, next(self.file.names), declared(inputs), declared(outputs)
        )


def _binary(kind: str, dtype: Any = None, reflected: bool = False) -> Callable[..., "Tensor"]:
    def method(self: "Tensor", other: Any) -> "Tensor":
        inputs = [self, self.like(other)]
        return self.graph.add(kind, inputs[::-1] if reflected else inputs, dtype or self.dtype)

    return method


def _arithmetic(kind: str, neutral: float) -> Callable[..., "Tensor"]:
    """Return an operator that survives ONNX Runtime's optimiser.

    It drops a step whose single constant is `neutral` after rounding to float32, such as + 1e-50.
    """
    plain = _binary(kind)

    def method(self: "Tensor", other: Any) -> "Tensor":
        if isinstance(other, Tensor) or np.size(other) != 1:
            return plain(self, other)
        value = np.asarray(other).item()
        if value == neutral or abs(value) > 2 or np.float32(value) != neutral:
            return plain(self, other)
        if kind in ("Mul", "Div"):
            return plain(-self, -other)
        return self.apply("Sum", self.like(other if kind == "Add" else -other))

    return method


@dataclass(frozen=True, eq=False)
class Tensor:
    """A value in a graph. Operators broadcast, and give numbers and arrays its own type."""

    graph: Graph
    name: str
    dtype: np.dtype[Any]

    #: An array on the left of an operator then leaves the work to this class.
    __array_ufunc__ = None

    __add__ = __radd__ = _arithmetic("Add", 0)
    __mul__ = __rmul__ = _arithmetic("Mul", 1)
    __sub__ = _arithmetic("Sub", 0)
    __rsub__ = _binary("Sub", reflected=True)
    __truediv__ = _arithmetic("Div", 1)
    __pow__ = _binary("Pow")
    __lt__ = _binary("Less", bool)
    __le__ = _binary("LessOrEqual", bool)
    __gt__ = _binary("Greater", bool)
    __ge__ = _binary("GreaterOrEqual", bool)
    __and__ = _binary("And")
    __or__ = _binary("Or")
    equals = _binary("Equal", bool)
    at_least = _binary("Max")
    at_most = _binary("Min")
    # ONNX Runtime would fuse MatMul with a scalar factor, and round the factor to float32.
    __matmul__ = _binary("Gemm")

    def __neg__(self) -> "Tensor":
        return self.apply("Neg")

    def __abs__(self) -> "Tensor":
        return self.apply("Abs")

    def __invert__(self) -> "Tensor":
        return self.apply("Not")

    def like(self, values: Any) -> "Tensor":
        """Return a tensor as it is, and anything else as a constant of this one's type."""
        return values if isinstance(values, Tensor) else self.graph.constant(values, self.dtype)

    def apply(self, kind: str, *others: Any, **attributes: Any) -> "Tensor":
        """Add a node that keeps the type. Further inputs are tensors, or constant integers."""
        rest = [
            each if isinstance(each, Tensor) else self.graph.constant(each, np.int64)
            for each in others
        ]
        return self.graph.add(kind, [self, *rest], self.dtype, **attributes)

    def astype(self, dtype: Any) -> "Tensor":
        """Convert the entries."""
        if self.dtype == dtype:
            return self
        return self.graph.add("Cast", [self], dtype, to=_element_type(dtype))

    def exp(self) -> "Tensor":
        """Return the exponentials."""
        return self.apply("Exp")

    def log(self) -> "Tensor":
        """Return the natural logarithms."""
        return self.apply("Log")

    def sqrt(self) -> "Tensor":
        """Return the square roots."""
        return self.apply("Sqrt")

    def is_finite(self) -> "Tensor":
        """Tell which entries are neither infinite nor NaN."""
        return abs(self) < np.inf

    def columns(self, numbers: Any) -> "Tensor":
        """Return ``self[:, numbers]``."""
        return self.apply("Gather", numbers, axis=1)

    def with_axis(self, axis: int) -> "Tensor":
        """Insert an axis of length 1."""
        return self.apply("Unsqueeze", [axis])

    def sum(self, axis: int = 1, keepdims: bool = True) -> "Tensor":
        """Add up along an axis."""
        return self.apply("ReduceSum", [axis], keepdims=int(keepdims))

    def count(self, axis: int = 1, keepdims: bool = True) -> "Tensor":
        """Count the true entries along an axis, in float64."""
        return self.astype(np.float64).sum(axis, keepdims)

    def any(self) -> "Tensor":
        """Tell, as a column, which rows have a true entry."""
        return self.count() > 0

    def max(self, axis: int = 1) -> "Tensor":
        """Return the largest entries along an axis, which is kept."""
        return self._reduce("ReduceMax", axis)

    def min(self, axis: int = 1) -> "Tensor":
        """Return the least entries along an axis, which is kept."""
        return self._reduce("ReduceMin", axis)

    def _reduce(self, kind: str, axis: int) -> "Tensor":
        if self.graph.file.opset >= _AXES_INPUT_OPSET:
            return self.apply(kind, [axis])
        return self.apply(kind, axes=[axis])


def where(condition: Tensor, if_true: Any, if_false: Any) -> Tensor:
    """Choose between numbers. They are float64 unless one of them is a tensor."""
    graph = condition.graph
    choices = if_true, if_false
    dtype = next((each.dtype for each in choices if isinstance(each, Tensor)), np.float64)
    tensors = [
        each if isinstance(each, Tensor) else graph.constant(each, dtype) for each in choices
    ]
    return graph.add("Where", [condition, *tensors], dtype)


def concatenate(parts: Sequence[Tensor], axis: int = 1) -> Tensor:
    """Join tensors, by default side by side."""
    return parts[0].apply("Concat", *parts[1:], axis=axis) if len(parts) > 1 else parts[0]


def _element_type(dtype: Any) -> int:
    return int(helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))
