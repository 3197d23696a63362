from typing import Any

from skmeb._utils.typing import Floats

def scan(
    data: Any, columns: Any, starts: Any, origin: Floats, direction: Floats | None, out: Floats
) -> bool: ...
def combine(data: Any, columns: Any, starts: Any, weights: Floats, origin: Floats) -> Floats: ...
