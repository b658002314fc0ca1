"""The recipe in docs/code.md, followed on a copy of the package: a new element then works everywhere."""

import os
import shutil
import subprocess
import sys

from structures import EXAMPLES

ROOT = EXAMPLES.parent
SAMPLE = """
SPRINGS = ((0, 6, 300.0, 5.0), (3, 5, 2e4, 40.0), (4, 6, 150.0, 0.0))
ELEMENT_SAMPLES = {
    name: lambda name=name: random_structure(7, damping=DAMPINGS[name]).replace(springs=SPRINGS)
    for name in ("rayleigh", "modal", "matrix")
} | {"grid": lambda: shuffled_grid(None).replace(springs=((2, 57, 300.0, 5.0), (40, 9, 500.0, 20.0)))}
ELEMENT_SAMPLES["floor"] = lambda: on_soft_floor(tsg.Floor(2e4)).replace(springs=SPRINGS)
"""
CLOSED_FORM = """
import numpy as np
import pytest

import tsgctrl as tsg


@pytest.mark.parametrize("method", ["rk4", "bathe"])
def test_two_oscillators_joined_by_nothing_but_a_spring(method):
    m, k, s, c, beta = 2.0, 800.0, 150.0, 3.0, 1e-3
    structure = tsg.Structure(
        [[0, 0], [1, 0], [2, 0], [3, 0]],
        [tsg.Members("bars", "bar", tsg.Material(0.0, k), [[0, 1], [2, 3]], 1.0)],
        supports=[([0, 3], "xy"), ([1, 2], "y")],
        masses=[([1, 2], m)],
        damping=tsg.Damping(stiffness=beta),
        springs=((1, 2, s, c),),
    )
    rest = tsg.equilibrium(structure)
    assert rest.displacements[1, 0] == pytest.approx(s / (k + 2 * s))
    assert tsg.modes(rest).omega == pytest.approx(np.sqrt([k / m, (k + 2 * s) / m]))
    plant, poles = tsg.Plant(rest, outputs=["disp_x[1]"]), np.roots([m, beta * k + 2 * c, k + 2 * s])
    assert np.sort_complex(plant.linearize().poles()[2:]) == pytest.approx(np.sort_complex(poles))
    times = np.linspace(0, 1, 51)
    run = tsg.simulate(plant, times, initial={"vel_x[1]": 1.0, "vel_x[2]": -1.0}, method=method)
    exact = np.exp(poles[0] * times).imag / poles[0].imag
    assert run["disp_x[1]"] == pytest.approx(exact, abs=1e-3 * exact.max())
"""


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_file_a_list_entry_and_a_keyword_make_an_element(tmp_path):
    package = shutil.copytree(
        ROOT / "tsgctrl", tmp_path / "tsgctrl", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copy(EXAMPLES / "extending/springs.py", package / "elements")
    edit(
        package / "elements/catalogue.py",
        "\nfrom .element ",
        "\nfrom .springs import Springs\nfrom .element ",
    )
    edit(package / "elements/catalogue.py", "    MassDamping(),\n", "    MassDamping(),\n    Springs(),\n")
    edit(
        package / "structure/structure.py",
        '    name: str = ""\n',
        '    name: str = ""\n    springs: tuple = ()\n',
    )

    shutil.copy(ROOT / "tests/elements/test_conformance.py", tmp_path)
    (tmp_path / "structures.py").write_text(
        (ROOT / "tests/structures.py").read_text(encoding="utf-8") + SAMPLE
    )
    (tmp_path / "test_closed_form.py").write_text(CLOSED_FORM)
    settings = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "pytest", "-q", "-rA", "--tb=short", "-p", "no:cacheprovider"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True)
    # The model file was given no table for springs, and that is all that the conformance test finds missing.
    failed = {
        line.split("::")[1].split("[")[0]
        for line in done.stdout.splitlines()
        if line.startswith(("FAILED", "ERROR"))
    }
    assert failed == {"test_a_model_file_keeps_every_element"}, done.stdout[-4000:]
    assert "test_the_implicit_matrix_has_the_numpy_tangent[Springs-modal]" in done.stdout
