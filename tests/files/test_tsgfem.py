"""TsgFEM workspaces: the authors' own three, and small ones written here."""

import numpy as np
import pytest
import structures
from scipy import io, sparse

import tsgctrl as tsg

DYNAMIC = "FEM_tower_simplelinear_elastic"
STATIC = ["half_Tbar_linear_elastic_slack_1", "tower_static_linear_elastic"]


def workspace(shared, name):
    path = shared / "tsgfem" / f"{name}.mat"
    return tsg.load(path), io.loadmat(path)


def error(found, stored):
    """The largest difference, as a fraction of the peak."""
    return np.abs(found - stored).max() / np.abs(stored).max()


def errors(structure, result, stored):
    moves = stored["n_t"].T.reshape(result.nodes.shape) - structure.nodes
    return error(result.nodes - structure.nodes, moves), error(result.tensions, stored["t_t"].T)


@pytest.mark.parametrize("name", [DYNAMIC, *STATIC])
def test_frequencies(shared, name):
    structure, stored = workspace(shared, name)
    worst = np.abs(tsg.modes(structure).frequencies / np.sort(stored["omega"].ravel()) - 1).max()
    print(f"{name}: frequencies within {worst:.1e}")
    assert worst < 1e-6


@pytest.mark.parametrize("name", STATIC)
def test_static_paths(shared, name):
    structure, stored = workspace(shared, name)
    changes = {f"rest_length[{k}]": v for k, v in enumerate(stored["l0_t"][:, -1] - stored["l0"][:, 0]) if v}
    moves = stored["Ib_new"] @ stored["dnb_t"][:, -1].astype(float)
    for kind, values in (("force", stored["w_t"][:, -1]), ("disp", moves)):
        changes |= {f"{kind}_{'xyz'[k % 3]}[{k // 3}]": values[k] for k in np.flatnonzero(values)}
    worst = errors(structure, tsg.equilibrium_path(structure, changes, steps=99), stored)
    print(f"{name}: displacement within {worst[0]:.1e}, force within {worst[1]:.1e}")
    assert max(worst) < 1e-5


def test_dynamic_tower(shared):
    structure, stored = workspace(shared, DYNAMIC)
    plant = tsg.Plant(structure, disturbances=["ground_x"])
    run = tsg.simulate(plant, stored["out_tspan"].ravel(), {"ground_x": lambda t: 50 * np.sin(4 * np.pi * t)})
    worst = errors(structure, run, stored)
    print(f"{DYNAMIC}: displacement within {worst[0]:.1e}, force within {worst[1]:.1e}")
    assert worst[0] < 2e-3 and worst[1] < 1e-2


def variables(**changes):
    """The tower as TsgFEM would hold it. None removes a variable."""
    tower = structures.tower()
    connectivity = tsg.matrices(tower).C.toarray()
    whole = {
        "N": tower.nodes.T,
        "C": connectivity,
        "C_b": connectivity[:6],
        "C_s": connectivity[6:],
        "index_s": np.arange(7, 19),
        "Ia": np.eye(27)[:, 9:],
        "E": np.where(tower.is_string, 7.6e10, 2.06e11),
        "rho": np.full(18, 7870, dtype=np.uint16),
        "A": tower.areas,
        "l0": tower.rest_lengths,
        "material": np.array(["linear_elastic", 1], dtype=object),
    }
    return {name: value for name, value in (whole | changes).items() if value is not None}


@pytest.fixture
def load(tmp_path):
    def loaded(contents, **options):
        io.savemat(tmp_path / "w.mat", contents, **options)
        return tsg.load(tmp_path / "w.mat")

    return loaded


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"C": None, "index_s": None},
        {"C": sparse.csc_array(variables()["C"]), "index_s": None, "other": {"text": "x"}},
        {"Ia": None, "pinned_X": [1, 2, 3], "pinned_Y": [1, 2, 3], "pinned_Z": [1, 2, 3]},
        {
            "E": None,
            "Eb": 2.06e11,
            "Es": 7.6e10,
            "l0": None,
            "t": tsg.equilibrium(structures.tower()).tensions,
        },
    ],
)
def test_ways_to_hold_the_tower(load, changes):
    tower = load(variables(**changes), do_compression=bool(changes))
    assert [(part.group, len(part.nodes)) for part in tower.members] == [("bars", 6), ("strings", 12)]
    assert tsg.modes(tower, 4).frequencies.round(4).tolist() == [0.0766, 0.1379, 0.2062, 0.2062]


def test_bare_connectivity_can_be_built_on(load):
    with pytest.warns(tsg.TsgWarning, match="no moduli, densities, areas. Steel"):
        bare = load({name: variables()[name] for name in ("N", "C_b", "C_s")})
    tower = tsg.size(tsg.prestress(bare.replace(supports=[([0, 1, 2], "xyz")]), {"bars": -1e5}))
    assert tsg.equilibrium(tower).tensions[12] == pytest.approx(85318.38786523)
    assert tower.areas[0] == pytest.approx(0.08870960197)


def test_mixed_members_keep_their_order(load):
    found = load(variables(index_s=[1, 8], material=np.array(["linear_elastic", 0], dtype=object)))
    np.testing.assert_array_equal(found.pairs, structures.tower().pairs)
    assert np.flatnonzero(found.is_string).tolist() == [0, 7] and not found.goes_slack.any()


def test_nonlinear_laws(load):
    table = np.array([[-0.02, -0.001, 0, 0.001, 0.02], [-390e6, -200e6, 0, 200e6, 390e6]])
    curves = {"data_b1": table, "data_s1": table}
    law = np.array(["plastic", 1], dtype=object)
    bars, strings = (part.material for part in load(variables(material=law, consti_data=curves)).members)
    assert (bars.modulus, bars.yield_stress, bars.hardening_modulus) == pytest.approx((2e11, 2e8, 1e10))
    assert strings.points == ((0.001, 200e6), (0.02, 390e6))


def test_gravity_loads_and_damping(load):
    with pytest.warns(tsg.TsgWarning, match="along -z"):
        found = load(variables(gravity=1, lumped=1, w0=5 * np.eye(27)[10], D=2 * np.eye(27)))
    assert found.gravity.tolist() == [0, 0, -9.8] and found.lumped
    assert found.nodal_loads[3].tolist() == [0, 5, 0] and found.damping.matrix.trace() == 54


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"N": None}, "not a TsgFEM workspace"),
        ({"N": np.ones((9, 3))}, "must be 3 × n"),
        ({"N": "text"}, "N must be an array of real numbers"),
        ({"N": np.full((3, 9), np.nan)}, "N is NaN"),
        ({"C": np.ones((18, 9))}, "row 1 of C"),
        ({"C": np.ones((18, 2))}, "each of the 9 nodes"),
        ({"A": [1.0, 2.0]}, "A has 2 values"),
        ({"index_s": [0]}, "count from 1 to 18"),
        ({"Ia": np.ones((27, 2))}, "Ia must have"),
        ({"material": "viscous"}, "cannot be 'viscous'"),
        ({"material": "plastic"}, "needs consti_data"),
    ],
)
def test_faulty_variables_are_named(load, changes, message):
    with pytest.raises(tsg.InputError, match=rf"w\.mat: .*{message}"):
        load(variables(**changes))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not a MAT-file"),
        (b"N = [1 2 3]\n" * 30, "not a MAT-file"),
        (b"MATLAB 7.3 MAT-file".ljust(600), "-v7"),
    ],
)
def test_other_files_are_refused(tmp_path, data, message):
    (tmp_path / "w.mat").write_bytes(data)
    with pytest.raises(tsg.InputError, match=message):
        tsg.load(tmp_path / "w.mat")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_file_cut_inside_any_variable_is_refused(tmp_path, compressed):
    path = tmp_path / "w.mat"
    io.savemat(path, variables(unused=np.arange(50)), do_compression=compressed)
    data, ends = path.read_bytes(), [128]
    while ends[-1] < len(data):
        ends.append(ends[-1] + 8 + int.from_bytes(data[ends[-1] + 4 : ends[-1] + 8], "little"))
    for cut in [end + offset for end in ends[1:] for offset in (-1, -20)] + [end + 4 for end in ends[:-1]]:
        path.write_bytes(data[:cut])
        with pytest.raises(tsg.InputError, match="cut short"):
            tsg.load(path)
