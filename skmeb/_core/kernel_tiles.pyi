from typing import TypeAlias

from skmeb._utils.typing import Floats, Indices

_Formula: TypeAlias = tuple[int, int, float, float]
_Csr: TypeAlias = tuple[Floats, Indices, Indices]

def add_dense_product(
    formula: _Formula, rows: Floats, vectors: Floats, coef: Floats, out: Floats
) -> None: ...
def fill_dense_block(formula: _Formula, rows: Floats, vectors: Floats, out: Floats) -> None: ...
def fill_sparse_block(
    formula: _Formula, rows: _Csr, vectors: _Csr, n_features: int, out: Floats
) -> None: ...
