"""The last section of every report: its inputs, solver settings and versions."""

import hashlib
import platform
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from importlib import metadata
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from ..common.errors import counted, listed
from ..controllers.hardware import Hardware
from ..controllers.law import ControlLaw
from ..mechanics.configuration import Configuration
from ..models.plant import Plant
from ..seismic.record import Record
from ..signals.names import INPUTS, unit_of
from ..simulation.run import Run
from ..structure.floor import Floor
from ..structure.structure import Structure, dampers_of
from ..verification.excitation import described
from ..verification.study import Study
from .blocks import Amount, Block, Facts, Section, Table, capital, figures, table

_LIBRARIES = ("numpy", "scipy", "numba", "control", "slycot", "matplotlib", "plotly")
_METHODS = {
    "verlet": "explicit, Verlet",
    "rk4": "explicit, RK4",
    "bathe": "implicit, Bathe",
    "exact": "exact, linear",
}

_PA_PER_GPA = 1e9
# A fingerprint has this many hexadecimal digits: short enough to compare by eye, and unlikely to match by
# chance.
_FINGERPRINT_DIGITS = 12


def record_section(source: str, blocks: Iterable[Block]) -> Section:
    """The given inputs and settings, then the versions."""
    libraries = ", ".join(f"{name} {version_of(name)}" for name in _LIBRARIES)
    versions = [
        ("tsgctrl", version_of("tsgctrl")),
        ("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"),
        ("Libraries", libraries),
    ]
    origin = [Facts("Source", [("Read from", source)])] if source else []
    return Section("Inputs, settings and versions", [*origin, *blocks, Facts("Versions", versions)])


def version_of(package: str) -> str:
    """The installed version of a package."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def without_folder(name: str) -> str:
    """The name itself, or only the file's if it is an absolute path."""
    for path in (PureWindowsPath(name), PurePosixPath(name)):
        if path.is_absolute():
            return path.name
    return name


def fingerprint(*arrays: Any) -> str:
    """The start of a SHA-256 hash, by which two reports can be seen to have had the same numbers."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
    return digest.hexdigest()[:_FINGERPRINT_DIGITS]


def _floor(floor: Floor) -> str:
    placing = "" if floor.placing_friction is None else f" ({floor.placing_friction:g} while it is set down)"
    return (
        f"at a height of {figures(floor.height, 'm')}, with {figures(floor.stiffness, 'N/m')} and "
        f"{figures(floor.damping, 'N s/m')} at each node, and a friction of {floor.friction:g}{placing}"
    )


def structure_blocks(state: Configuration) -> list[Block]:
    """The structure, its equilibrium and its groups of members."""
    structure = state.structure
    sizes = f"{counted(len(structure.nodes), 'node')}, {counted(len(structure.pairs), 'member')}"
    gravity = "none" if structure.gravity is None else f"({listed(map(figures, structure.gravity))}) m/s²"
    arrays = state.nodes, structure.pairs, structure.areas, state.rest_lengths, state.stiffnesses
    facts = [
        ("Size", f"{sizes}, {counted(len(state.a), 'free coordinate')}" + ", planar" * structure.planar),
        (
            "Mass",
            f"{figures(structure.nodal_masses.sum(), 'kg')}, {'lumped' if structure.lumped else 'consistent'}",
        ),
        ("Damping", _damping(structure)),
        ("Gravity", gravity),
        *[("Sliding cables", f"members {listed((c.tolist() for c in structure.cables), 6)}")]
        * bool(structure.cables),
        *([("Floor", _floor(structure.floor))] if structure.floor else []),
        (
            "Constant loads",
            f"on {counted(n, 'node')}" if (n := int(state.loads.any(axis=1).sum())) else "none",
        ),
        ("Out of balance at rest", f"at most {figures(state.residual, 'N', 2)}"),
        ("Fingerprint", fingerprint(*arrays, structure.nodal_masses, state.fixed, state.loads)),
    ]
    rows = [
        (
            part.group,
            part.kind,
            Amount(f"{own[0]}" + f"–{own[-1]}" * (len(own) > 1)),
            part.material.name or "–",
            part.material.slopes[0] / _PA_PER_GPA,
            span(part.area),
            span(state.tensions[own]),
        )
        for part, own in zip(structure.members, structure.groups.values(), strict=True)
    ]
    header = "Group", "Kind", "Members", "Material", "Modulus (GPa)", "Area (m²)", "Force at rest (N)"
    return [Facts("Structure", facts), table("The groups of members.", header, rows), *_dampers(structure)]


def _dampers(structure: Structure) -> list[Block]:
    rows = [
        (
            part.group,
            Amount(f"{own[0]}" + f"–{own[-1]}" * (len(own) > 1)),
            span(part.exponent),
            span(part.coefficient),
            Amount("passive") if part.max_coefficient is None else span(part.max_coefficient),
        )
        for part, own in zip(structure.dampers, dampers_of(structure).groups.values(), strict=True)
    ]
    header = "Group", "Dampers", "Exponent", "Coefficient", "Semi-active up to"
    return (
        [table("The groups of dampers, with coefficients in N (s/m) to the exponent.", header, rows)]
        if rows
        else []
    )


def plant_facts(plant: Plant) -> Facts:
    """The signals in each role."""
    roles = "actuators", "disturbances", "sensors", "outputs"
    facts = [(role.capitalize(), listed(getattr(plant, role), 12) or "none") for role in roles]
    for name, terms in plant.signals.items():
        sums = listed([f"{weight:+.4g} {term}" for term, weight in terms.items()], 12)
        facts.append((name, f"{'drives' if plant._own[name].kind in INPUTS else 'the sum of'} {sums}"))
    return Facts("Plant", facts)


def study_blocks(study: Study) -> list[Block]:
    """The structure, the plant, the controller and the hardware of a study."""
    facts = plant_facts(study.plant), controller_facts(study.controller), hardware_facts(study.hardware)
    return [*structure_blocks(study.plant.equilibrium), *facts]


def excitation_facts(study: Study) -> Facts:
    """Each input and initial value of a study."""
    facts = [(name, described_input(name, given, study.plant)) for name, given in study.inputs.items()]
    for name, value in study.initial.items():
        facts.append((f"Initial {name}", "up to " * bool(np.ndim(value)) + _initial(name, value)))
    return Facts("Excitation", [*facts, times_fact(study.times)])


def times_fact(times: Any) -> tuple[str, str]:
    """How many report times there are, and their span."""
    return "Report times", f"{len(times):,}, from {figures(times[0])} to {figures(times[-1], 's')}"


def described_input(name: str, given: Any, plant: Plant) -> str:
    """An input in a few words; a record with its fingerprint."""
    if not isinstance(given, Record):
        return described(given) + f" (in {unit_of(name, plant)})" * bool(unit_of(name, plant))
    named = replace(given, name=without_folder(given.name))
    return f"{described(named)}; fingerprint {fingerprint(given.acceleration)}"


def solver_table(runs: Mapping[str, Run]) -> Table:
    """How each run was integrated."""
    rows = [
        (
            title,
            _METHODS.get(run.method, run.method),
            run.step,
            Amount(figures(None if run.method == "exact" else 100 * run.error, digits=2)),
            Amount(figures(None if run.energy is None else 100 * run.energy.error, digits=2)),
        )
        for title, run in runs.items()
    ]
    header = "Run", "Method", "Step (s)", "Estimated error (% of peak)", "Energy imbalance (%)"
    return table("The solver's settings, and its own checks.", header, rows)


def _initial(name: str, value: Any) -> str:
    return figures(
        float(np.abs(value).max() if np.ndim(value) else value),
        unit_of(name, None) or unit_of(f"{name}_x", None),
    )


def span(values: Any) -> Amount:
    """The least and the most of some values, or the one value that they share."""
    low, high = figures(values.min(), digits=3), figures(values.max(), digits=3)
    return Amount(low if low == high else f"{low} to {high}")


def _damping(structure: Structure) -> str:
    damping, phrases = structure.damping, []
    if damping is None:
        return "by the dampers alone" if structure.dampers else "none"
    if damping.ratio is not None:
        hertz = damping.frequencies
        where = "in every mode" if hertz is None else f"at {hertz[0]:g} and {hertz[1]:g} Hz (Rayleigh)"
        phrases.append(f"{100 * damping.ratio:g} % of critical {where}")
    if damping.mass or damping.stiffness:
        phrases.append(
            f"Rayleigh, {damping.mass or 0:g} 1/s on mass and {damping.stiffness or 0:g} s on stiffness"
        )
    return "; ".join(phrases + ["a given matrix"] * (damping.matrix is not None)) or "none"


def controller_facts(controller: Any, title: str = "Controller") -> Facts:
    """How a controller was designed, with what weights, and what it reads and drives."""
    if controller is None:
        return Facts(title, [("Method", "none: the open loop is judged")])
    if not isinstance(controller, ControlLaw) and not hasattr(controller, "A"):
        name = getattr(controller, "__name__", type(controller).__name__)
        return Facts(title, [("Method", f"the user's own ({name})")])
    timing = f"sampled every {controller.dt:g} s" if controller.dt else "continuous"
    facts = [
        (
            "Method",
            getattr(
                controller,
                "method",
                "the user's own " + ("linear system" if hasattr(controller, "A") else "law"),
            ),
        ),
        (
            "Form",
            f"{counted(controller.nstates, 'state') if controller.nstates else 'a static gain'}, {timing}",
        ),
        *(
            (capital(name.replace("_", " ")), text)
            for name, text in getattr(controller, "settings", {}).items()
        ),
        ("Reads", listed(controller.input_labels, 6)),
        ("Drives", listed(controller.output_labels, 12)),
    ]
    if (model := getattr(controller, "model", None)) is not None:
        facts.append(("Designed on", f"a linear model of {counted(model.order, 'state')}"))
    for name, key in (("Riccati residual", "residual"), ("H∞ norm", "gamma")):
        if value := getattr(controller, key, None):
            facts.append((name, figures(value, digits=3)))
    arrays = (
        controller.identity()[1]
        if isinstance(controller, ControlLaw)
        else [getattr(controller, k) for k in "ABCD"]
    )
    facts.append(("Fingerprint", fingerprint(*arrays)))
    return Facts(title, facts)


def hardware_facts(hardware: Hardware) -> Facts:
    """Each way in which the hardware is not ideal."""
    own = "(in each actuator's unit)"
    units = {"stroke": own, "rate": "(in each actuator's unit per s)", "force": "N", "bandwidth": "Hz"}
    units |= {"noise": f"per √Hz, seed {hardware.seed}", "sample_time": "s", "delay": "s"}
    facts = []
    for entry in fields(hardware):
        if (value := getattr(hardware, entry.name)) != entry.default and entry.name in units:
            text = (
                listed(f"{k}: {v:g}" for k, v in value.items())
                if isinstance(value, Mapping)
                else f"{value:g}"
            )
            facts.append((entry.name.replace("_", " ").capitalize(), f"{text} {units[entry.name]}"))
    facts += [("Anti-windup", "off")] * (not hardware.antiwindup)
    return Facts("Hardware", [*facts, ("All else" if facts else "Actuators and sensors", "ideal")])
