"""Exports, read back by SciPy and meshio, or run in OpenSees."""

import ast
import dataclasses
import json
import runpy
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import structures
from scipy import io

import tsgctrl as tsg


@pytest.fixture(scope="module")
def model():
    return tsg.Plant(
        tsg.equilibrium(structures.tower(tsg.Damping(ratio=0.02))),
        actuators=["rest_length[12]"],
        disturbances=["ground_x"],
        sensors=["accel_x[7]"],
        outputs=["disp_x[8]", "tension[12]"],
    ).linearize()


def test_mat_holds_one_system_in_both_forms(model, tmp_path):
    (path,) = tsg.export(model, tmp_path / "tower.MAT")
    saved = io.loadmat(path)
    names = {
        key: [cell.item() for cell in saved[key].ravel()] for key in ("inputs", "outputs", "states", "free")
    }
    assert names["inputs"] == ["ground_x", "rest_length[12]"] and names["outputs"][-1] == "accel_x[7]"
    assert names["states"][:18] == names["free"] and names["free"][0] == "disp_x[3]"
    s = 0.7j
    first = saved["C"] @ np.linalg.solve(s * np.eye(36) - saved["A"], saved["B"]) + saved["D"]
    motion = np.linalg.solve(
        (s**2 * saved["M_aa"] + s * saved["D_aa"] + saved["K_Taa"]).toarray(), saved["B_force"].toarray()
    )
    second = (saved["C_disp"] + s * saved["C_vel"] + s**2 * saved["C_accel"]) @ motion + saved["D_direct"]
    np.testing.assert_allclose(first, model.state_space()(s), rtol=1e-7)
    np.testing.assert_allclose(second, first, rtol=1e-7)


def test_matrix_market_is_exact(model, tmp_path):
    written = tsg.export(model, tmp_path / "tower.mtx")
    assert sorted(written) == sorted(tmp_path.iterdir())
    np.testing.assert_array_equal(io.mmread(tmp_path / "tower_K_Taa.mtx").toarray(), model.K_Taa.toarray())
    np.testing.assert_array_equal(io.mmread(tmp_path / "tower_A.mtx").toarray(), model.state_space().A)
    assert json.loads((tmp_path / "tower_names.json").read_text())["actuators"] == ["rest_length[12]"]


def test_reduced_model(model, tmp_path):
    reduced = model.reduce(8)
    saved = io.loadmat(tsg.export(reduced, tmp_path / "small.mat")[0])
    np.testing.assert_array_equal(saved["B"], reduced.state_space().B)
    assert saved["A"].shape == (reduced.order, reduced.order) and "M_aa" not in saved


def test_large_model_stays_sparse(tmp_path):
    large = tsg.Plant(tsg.shapes.grid(15), disturbances=["support_z[0]"]).linearize()
    with pytest.warns(tsg.TsgWarning, match="only the sparse"):
        saved = io.loadmat(tsg.export(large, tmp_path / "grid.mat")[0])
    assert "A" not in saved and (saved["K_Taa"] != large.K_Taa).nnz == 0 and saved["S_disp"].nnz
    assert len(tsg.export(tsg.Plant(structures.tower()).linearize(), tmp_path / "no_signals.mtx")) == 16


def opensees_script(item, tmp_path, **options):
    return runpy.run_path(str(tsg.export(item, tmp_path / "model.py")[0]), **options)


def test_opensees_prints_the_papers_frequencies(ops, tmp_path, capsys):
    opensees_script(structures.tower(), tmp_path, run_name="__main__")
    printed = [float(word) for word in capsys.readouterr().out.split()[2:6]]
    assert np.round(printed, 4).tolist() == [0.0766, 0.1379, 0.2062, 0.2062]


@pytest.mark.parametrize("lumped", [False, True])
def test_opensees_finds_our_equilibrium_and_modes(ops, tmp_path, lumped):
    structure = structures.random_structure(1, lumped=lumped)
    rest, script = tsg.equilibrium(structure), opensees_script(structure, tmp_path)
    script["equilibrium"]()
    np.testing.assert_allclose([ops.nodeDisp(k + 1) for k in range(7)], rest.displacements, atol=1e-8)
    np.testing.assert_allclose([ops.basicForce(k + 1)[0] for k in range(21)], rest.tensions, atol=1e-3)
    np.testing.assert_allclose(
        opensees_script(rest, tmp_path)["frequencies"](6), tsg.modes(rest, 6).frequencies, 1e-7
    )


@pytest.mark.parametrize("kind", ["bar", "string"])
@pytest.mark.parametrize("material", [structures.STEEL, structures.MULTILINEAR, structures.PLASTIC])
def test_opensees_follows_the_member_law_from_a_stretched_state(ops, tmp_path, material, kind):
    state = tsg.equilibrium(structures.oscillator(kind=kind, material=material), {"disp_x[1]": 0.004})
    state = tsg.equilibrium(state, {"disp_x[1]": -0.001})
    opensees_script(state, tmp_path)
    ops.testUniaxialMaterial(1)
    length = state.lengths[0]
    for move in (0.0, 0.003, -0.012, 0.008, 0.03, -0.001):
        state = tsg.equilibrium(state, {"disp_x[1]": move})
        ops.setStrain(state.lengths[0] / length - 1)
        assert ops.getStress() == pytest.approx(state.tensions[0], rel=1e-8, abs=1.0)


def test_names_stay_text(tmp_path):
    odd = '"""\'\\$/SYS,x %a%'
    prism = tsg.shapes.prism()
    named = prism.replace(
        name=f"coding: utf-7\nstray = 1\r{odd}",
        members=[dataclasses.replace(prism.members[0], group=odd), *prism.members[1:]],
        node_sets={odd: [0]},
    )
    script, plain = (ast.parse(tsg.export(s, tmp_path / "m.py")[0].read_bytes()) for s in (named, prism))
    assert len(script.body) == len(plain.body)
    texts = [node.value for node in ast.walk(script) if isinstance(node, ast.Constant)]
    assert named.name in texts and texts.count(odd) == 2
    commands, plain = (tsg.export(s, tmp_path / "m.apdl")[0].read_text() for s in (named, prism))
    assert not set("$%") & set(commands) and len(commands.splitlines()) == len(plain.splitlines())


def test_apdl_lists_the_structure(tmp_path):
    tower = structures.tower(tsg.Damping(mass=0.01)).replace(masses=[([8], 5.0)], gravity=[0, 0, -9.8])
    text = tsg.export(tower, tmp_path / "tower.apdl")[0].read_text()

    def fields(command):
        rows = [line[len(command) + 1 :] for line in text.splitlines() if line.startswith(f"{command},")]
        return [[float(word) for word in row.split(",") if word] for row in rows]

    np.testing.assert_array_equal(np.array(fields("N"))[:, 1:], tower.nodes)
    assert fields("EN") == [[k + 1, *ends + 1] for k, ends in enumerate(tower.pairs)] + [[19, 9]]
    areas = np.ravel(fields("SECDATA"))
    assert (np.array(fields("INISTATE,DEFINE"))[:, 1] * areas)[[0, 12]] == pytest.approx(
        [-1e5, 85318.38786523]
    )
    np.testing.assert_allclose(np.array(fields("MP,DENS"))[:, 1] * areas * tower.lengths, tower.member_masses)
    assert [row[1] for row in fields("SECCONTROL")] == [0] * 6 + [1] * 12
    assert (fields("ACEL"), fields("ALPHAD"), fields("R")) == ([[0, 0, 9.8]], [[0.01]], [[1, 5]])
    assert text.count("\nD,") == 9 and "do not run these commands in ANSYS" in text


def test_damping_that_is_left_out_is_announced(tmp_path):
    with pytest.warns(tsg.TsgWarning, match="Rayleigh damping only"):
        tsg.export(structures.tower(tsg.Damping(ratio=0.02)), tmp_path / "tower.py")


def series(path):
    entries = ElementTree.parse(path).findall("Collection/DataSet")
    return [float(e.get("timestep")) for e in entries], [
        meshio.read(path.parent / e.get("file")) for e in entries
    ]


def test_load_path_as_a_series(tmp_path):
    path = tsg.equilibrium_path(structures.tower(), {"force_x[8]": 1e3}, steps=4)
    tsg.export(path, tmp_path / "a&b.pvd")
    written = tsg.export(path, tmp_path / "a&b.pvd", every=2)
    times, meshes = series(written[0])
    assert times == [0, 0.5, 1] and sorted(written[1].parent.iterdir()) == written[1:]
    np.testing.assert_array_equal([mesh.points for mesh in meshes], path.nodes[::2])
    np.testing.assert_array_equal(meshes[-1].cell_data["tension"][0], path[-1].tensions)
    np.testing.assert_array_equal(meshes[0].cells_dict["line"], structures.tower().pairs)
    single = meshio.read(tsg.export(path[-1], tmp_path / "end.vtu")[0])
    np.testing.assert_array_equal(single.point_data["displacement"], path[-1].displacements)


def test_modes_as_a_series(tmp_path):
    modes = tsg.modes(structures.truss(), 2)
    _, meshes = series(tsg.export(modes, tmp_path / "modes.pvd")[0])
    np.testing.assert_array_equal(meshes[1].point_data["shape"], modes.shapes[1])
    assert meshes[1].point_data["frequency"][0] == pytest.approx(45.6159, abs=1e-4)


def test_run_as_a_series(model, tmp_path):
    run = tsg.simulate(model.plant, np.linspace(0, 1, 5), {"ground_x": 1.0})
    times, meshes = series(tsg.export(run, tmp_path / "run.pvd")[0])
    assert times == run.time.tolist()
    np.testing.assert_allclose(
        [m.point_data["displacement"][8, 0] for m in meshes], run["disp_x[8]"], atol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "message"), [("a.xyz", "names no format"), ("a.mat", "linearize"), ("a.pvd", "goes to .vtu")]
)
def test_wrong_format_writes_nothing(tmp_path, name, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.export(structures.tower(), tmp_path / name)
    assert not list(tmp_path.iterdir())
