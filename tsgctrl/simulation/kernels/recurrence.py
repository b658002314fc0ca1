"""The linear model's exact recurrence."""

from ...common.checks import Floats, Ints
from ...common.jit import kernel
from ...common.lanes import load, splat, total


@kernel()
def recur(transitions: Floats, kinds: Ints, rows: Floats, size: int, width: int) -> None:
    """Fill the first ``size`` entries of each row from the row before, by the transition of its kind."""
    vectors = width // 4
    for step in range(len(kinds)):
        for k in range(size):
            products, at = splat(0.0), (kinds[step] * size + k) * vectors
            for j in range(vectors):
                products += load(transitions, at + j) * load(rows, step * vectors + j)
            rows[(step + 1) * width + k] = total(products)
