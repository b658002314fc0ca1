"""The study file: a model with tables for the plant, the controller, the excitation and the requirements."""

import difflib
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictBool

from ..common.atomic import PathLike
from ..common.checks import one_of, whole
from ..common.errors import InputError, suggest
from ..controllers.hardware import Hardware
from ..models.equilibrium import equilibrium
from ..models.plant import Plant
from ..seismic.record import Record
from ..simulation.inputs import instant_count
from ..simulation.simulate import default_times
from ..synthesis.collocated import velocity_feedback
from ..synthesis.hinf import hinf
from ..synthesis.lqg import lqg
from ..synthesis.lqi import lqi
from ..synthesis.lqr import lqr
from ..verification.requirements import Requirements
from ..verification.study import Study
from .excitation import excitation_from
from .records import read_record
from .store import study_structure
from .tree import Number, Table, called_with, located, lower_keys, read_tree, validated

_DESIGNS: dict[str, Callable[..., Any]] = {
    design.__name__: design for design in (lqr, lqg, hinf, lqi, velocity_feedback)
}

# A table whose name is this similar to "plant", by the ratio of difflib, is taken for a misspelling of it.
# One wrong letter, or two that are swapped, gives 0.8.
_MISSPELT_PLANT = 0.75
# With a duration but no record and no report_step, a run reports at this many times: enough for a smooth
# plot.
_REPORT_TIMES = 2001


class _Plant(Table):
    actuators: list[str] = []
    disturbances: list[str] = []
    sensors: list[str] = []
    outputs: list[str] = []
    signals: dict[str, dict[str, Number]] = {}
    changes: dict[str, Number] = {}
    as_drawn: StrictBool = False


class _Verify(Table):
    max_scale: Number = 20.0
    search: StrictBool | None = None
    tolerance: Number | None = None
    method: str = "auto"


def load_study(path: PathLike, record: Record | PathLike | None = None) -> Study:
    """Read a study file, find the equilibrium and design its controller.

    Parameters
    ----------
    path : path
        TOML or JSON.
    record : Record or path, optional
        Replaces the study's first ground motion.

    Returns
    -------
    Study
    """
    return study_from(read_tree(path), path, record)


def study_from(tree: dict[str, Any], path: PathLike, record: Record | PathLike | None = None) -> Study:
    """The Study that a file's tree describes."""
    plant = plant_from(tree, path)
    motion = record if record is None or isinstance(record, Record) else read_record(record)
    with located(path):
        with located("[excitation]"):
            given = excitation_from(_table(tree, "excitation"), plant, Path(path).parent, motion)
            times = _times(plant, given.inputs, given.duration, given.report_step)
        with located("[hardware]"):
            hardware = called_with(Hardware, _table(tree, "hardware"))
        with located("[requirements]"):
            requirements = called_with(Requirements, _table(tree, "requirements"))
        with located("[verify]"):
            options = validated(_Verify, _table(tree, "verify"))
        with located("[controller]"):
            controller = (
                _controller(_table(tree, "controller"), plant, hardware) if "controller" in tree else None
            )
        return Study(
            plant,
            times,
            given.inputs,
            controller,
            hardware=hardware,
            initial=given.initial,
            requirements=requirements,
            max_scale=options.max_scale,
            search=options.search,
            tolerance=options.tolerance,
            method=options.method,
            source=Path(path).name,
        )


def plant_from(tree: dict[str, Any], path: PathLike) -> Plant:
    """The Plant of a study file, without designing anything."""
    if "plant" not in tree:
        for key in difflib.get_close_matches("plant", tree, n=1, cutoff=_MISSPELT_PLANT):
            raise InputError(f"{path}: unknown table {key!r}. Did you mean 'plant'?")
        study_structure(tree, path)  # A fault in the structure is told first.
        raise InputError(
            f"{path} describes a structure but has no [plant] table, so it names no inputs or outputs. "
            "`tsgctrl new FILE` writes a study to copy the tables from."
        )
    structure = study_structure(tree, path)
    with located(f"{path}: [plant]"):
        given = validated(_Plant, tree["plant"])
        if given.as_drawn and given.changes:
            raise InputError("changes need an equilibrium, so they cannot go with as_drawn. Remove one.")
        start = structure if given.as_drawn else equilibrium(structure, given.changes)
        return Plant(
            start, given.actuators, given.disturbances, given.sensors, given.outputs, signals=given.signals
        )


def _table(tree: dict[str, Any], key: str) -> dict[str, Any]:
    table = tree.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"it must be one table, written as [{key}].")
    return table


def _times(plant: Plant, inputs: dict[str, Any], duration: float | None, step: float | None) -> Any:
    recorded = any(isinstance(given, Record) for given in inputs.values())
    usual = (
        default_times(plant, inputs)
        if recorded or duration is None
        else np.linspace(0, duration, _REPORT_TIMES)
    )
    start = float(usual[0])
    span = np.array([start, usual[-1] if duration is None else start + duration])
    step = step or float(usual[1] - usual[0])
    return start + step * np.arange(instant_count(span, step))


def _controller(table: dict[str, Any], plant: Plant, hardware: Hardware) -> Any:
    options = lower_keys(table)
    if "method" not in options:
        raise InputError(f"method is missing. {suggest('', _DESIGNS)}")
    design = _DESIGNS[one_of(options.pop("method"), "method", _DESIGNS)]
    model: Any = plant.linearize()
    if "order" in options:
        model = model.reduce(whole(options.pop("order"), "order"), method=options.pop("reduction", "modal"))
    known = options.pop("hardware", True)
    if not isinstance(known, bool):
        raise InputError(
            "hardware must be true or false: false designs as if there were no delay or lag. The hardware "
            "itself is described in the table [hardware]."
        )
    if "hardware" in inspect.signature(design).parameters:
        options["hardware"] = hardware if known else replace(hardware, delay=0.0, bandwidth=None)
    elif hardware.sample_time is not None:
        options.setdefault("sample_time", hardware.sample_time)
    return called_with(design, options, model, also=("method", "order", "reduction"))
