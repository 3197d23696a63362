"""Store the public objects that are not models: ``python -m tests.stored.make_objects NAME``.

`objects_1.pickle` was written by format 1, whose pickles of these name private modules.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import skmeb
from skmeb import cones, datasets, metrics, model_selection, shapes

MODULES = skmeb, cones, datasets, metrics, model_selection, shapes
LOSS = np.arange(12.0) % 5


def objects():
    """Return every public name, and one instance of each class of `skmeb.cones`."""
    named = {
        f"{each.__name__}.{name}": getattr(each, name) for each in MODULES for name in each.__all__
    }
    product = cones.ProductCone(cones.Orthant(2), cones.SecondOrderCone(3, 2), cones.PSDCone(2))
    box = cones.BoxOracle([0, 0], [5, 5])
    return named | {
        "product": product,
        "learner": cones.SCMWU(product).update(LOSS).update(-LOSS[::-1]),
        "spectrum": cones.Orthant(2).spectrum([3, 4]),
        "box": box,
        "ball": cones.BallOracle([1, 2], 5),
        "simplex": cones.SimplexOracle(2, 3),
        "solution": cones.solve_scp([1, 1], cones.Orthant(2), np.eye(2), box, offset=[-1, -2]),
        "mixture": shapes.concatenate(
            [shapes.Balls([[0, 0]], [1]), shapes.Boxes([[2, 2]], [[3, 4]])]
        ),
        "selection": shapes.Selection(shapes.Balls([[0, 0], [5, 0]], [1, 2]), np.array([1])),
    }


if __name__ == "__main__":
    with open(Path(__file__).with_name(sys.argv[1]), "xb") as file:
        pickle.dump(objects(), file, protocol=4)
