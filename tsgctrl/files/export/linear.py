"""Linear models and controllers as MATLAB and Matrix Market files."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...common.atomic import replacing
from ...common.errors import InputError, warn
from ...models.access import output_maps, require_model, signal_maps
from ...models.plant import LinearModel
from ...signals.names import Signal

FORMAT = 1
# Above this order A, B, C and D are not written. A dense A of this order takes 32 MB.
MOST_DENSE_STATES = 2000


def write_mat(model: Any, path: Path) -> list[Path]:
    """One version 7 MAT-file, with the names in cell arrays."""
    from scipy.io import savemat

    matrices, names = _contents(model)
    cells = {key: np.array(labels, dtype=object).reshape(-1, 1) for key, labels in names.items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, {"format_version": float(FORMAT), **matrices, **cells}, do_compression=True)
    return [path]


def write_matrix_market(model: Any, path: Path) -> list[Path]:
    """``NAME_A.mtx`` and so on, since the format holds one matrix, and the names in ``NAME_names.json``."""
    from scipy.io import mmwrite

    matrices, names = _contents(model)
    written = [path.with_name(f"{path.stem}_names.json")]
    with ExitStack() as files:
        index = json.dumps({"format": FORMAT, "matrices": list(matrices), **names}, indent=1)
        files.enter_context(replacing(written[0])).write_text(index + "\n", encoding="utf-8")
        for key, matrix in matrices.items():
            written.append(path.with_name(f"{path.stem}_{key}.mtx"))
            with files.enter_context(replacing(written[-1])).open("wb") as file:
                mmwrite(file, sparse.coo_array(matrix), comment=f" {key}, in SI units", symmetry="general")
    return written


def _contents(model: Any) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The matrices, and the names of their rows and columns."""
    if hasattr(model, "dt") and hasattr(model, "A"):  # a controller, or any control.StateSpace
        names = {"inputs": list(model.input_labels), "outputs": list(model.output_labels)}
        return {key: getattr(model, key) for key in "ABCD"} | {
            "Ts": np.array([[float(model.dt or 0)]])
        }, names
    plant = require_model(model).plant
    roles = ("disturbances", "actuators", "sensors")
    names = {"inputs": list(plant.input_labels), "outputs": list(plant.output_labels)}
    names |= {role: list(getattr(plant, role)) for role in roles}
    matrices: dict[str, Any] = {}
    if isinstance(model, LinearModel):
        if not hasattr(model.D_aa, "tocsr"):
            raise InputError(
                "A damping ratio for every mode fills the whole of D_aa, and this model is too large for that. "
                "Give the damping two frequencies, or export model.reduce(order)."
            )
        input_map, output_map = signal_maps(plant).of_inputs(), output_maps(plant, plant.output_labels)
        blocks = {key: getattr(model, key) for key in ("M_aa", "D_aa", "K_Taa", "M_ab", "D_ab", "K_Tab")}
        blocks |= {
            "B_force": input_map.forces,
            "C_disp": output_map.disp,
            "C_vel": output_map.vel,
            "C_accel": output_map.accel,
        }
        blocks["D_direct"] = output_map.direct
        if input_map.support_accel.shape[0]:
            blocks |= {
                "S_disp": input_map.support_disp,
                "S_vel": input_map.support_vel,
                "S_accel": input_map.support_accel,
            }
        matrices = {key: sparse.csc_array(block.tocsr()) for key, block in blocks.items()}
        for key, coordinates in (("free", plant.equilibrium.a), ("held", plant.equilibrium.b)):
            names[key] = [Signal("disp", at % 3, at // 3).name for at in coordinates.tolist()]
        if model.order > MOST_DENSE_STATES:
            warn(
                f"With {model.order} states only the sparse second-order matrices are written. "
                "For A, B, C and D, export model.reduce(order)."
            )
            return matrices, names
    system = model.state_space()
    return {key: getattr(system, key) for key in "ABCD"} | matrices, names | {"states": system.state_labels}
