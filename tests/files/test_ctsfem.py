"""CTSFEM workspaces: the authors' own, and a small one written here."""

import numpy as np
import pytest
from scipy import io

import tsgctrl as tsg

pytestmark = pytest.mark.filterwarnings("ignore:Duplicate variable name")


@pytest.mark.parametrize(
    ("name", "rigid", "hertz"),
    [
        ("tbar_static", 3, [1.144023, 34.526466, 41.249715]),
        ("net_static", 0, [0.471604, 0.471604, 0.577619, 0.577619]),
    ],
)
def test_the_corrected_frequencies(shared, name, rigid, hertz):
    modes = tsg.modes(tsg.load(shared / "ctsfem" / f"{name}.mat"))
    assert modes.kinds.count("rigid") == rigid
    assert modes.frequencies[rigid:][: len(hertz)] == pytest.approx(hertz, rel=1e-6)


@pytest.mark.parametrize(("name", "result"), [("tbar_static", "data_out1"), ("net_static", "data_out")])
def test_the_stored_static_paths(shared, name, result):
    path = shared / "ctsfem" / f"{name}.mat"
    structure, stored = tsg.load(path), io.loadmat(path, simplify_cells=True)
    # The net's path starts with its supports moved out of the plane in which the workspace draws it.
    structure = structure.with_members(rest_length=structure.rest_lengths).replace(
        nodes=stored["data"]["N"].T
    )
    S, states = stored["S"], [tsg.equilibrium(structure)]
    assert not stored["data"]["w_t"].any() and not stored["data"]["dnb_t"].any()
    for lengths in stored["data"]["l0_t"].T:
        changes = zip(S.argmax(axis=1), lengths - S @ states[-1].rest_lengths, strict=True)
        states.append(tsg.equilibrium(states[-1], {f"rest_length[{k}]": x for k, x in changes}, steps=1))
    tensions, nodes = stored[result]["t_out"].T, stored[result]["n_out"].T
    force = np.abs([state.tensions for state in states[1:]] - tensions).max() / np.abs(tensions).max()
    position = np.abs([state.nodes.ravel() for state in states[1:]] - nodes).max()
    print(f"{name}: force within {force:.1e} of the peak, position within {position:.1e} m")
    assert force < 1e-6 and (position < 1e-7 or name == "tbar_static")  # That one floats.


def test_rollers_are_refused_by_name(shared):
    with pytest.raises(tsg.InputError, match=r"tbar_rollers\.mat.*rollers"):
        tsg.load(shared / "ctsfem" / "tbar_rollers.mat")


def triangle(tmp_path, **changes):
    """One cable over members 0 and 2, which is listed after a bar, member 1."""
    variables = {
        "N": [[0, 4, 0], [0, 0, 3], [0, 0, 0]],
        "C": [[-1, 1, 0], [0, -1, 1], [1, 0, -1]],
        "S": [[0, 1, 0], [1, 0, 1]],
        "index_s": [2],
        **{"E_c": [2e11, 7e10], "A_c": [1e-3, 1e-5], "l0_c": [5.0, 6.93], "rho": [7800, 1400]},
    } | changes
    io.savemat(tmp_path / "small.mat", {key: value for key, value in variables.items() if value is not None})
    return tsg.load(tmp_path / "small.mat")


def test_variables_that_count_cables_go_to_their_segments(tmp_path):
    structure = triangle(tmp_path)
    assert [cable.tolist() for cable in structure.cables] == [[0, 2]]
    assert structure.is_string.tolist() == [True, False, True]
    assert structure.rest_lengths == pytest.approx([3.96, 5.0, 2.97])
    assert structure.member_masses == pytest.approx([0.014 * 3.96, 39.0, 0.014 * 2.97])


@pytest.mark.parametrize("S", [None, [[1, 1, 0], [1, 0, 1]], [[0, 1, 0], [1, 0, 0]], [[0, 2, 0], [1, 0, 1]]])
def test_a_faulty_clustering_matrix_is_refused(tmp_path, S):
    with pytest.raises(tsg.InputError, match=r"\bS\b"):
        triangle(tmp_path, S=S)


def test_cables_are_kept_if_the_data_is_given_by_member(tmp_path):
    by_member = {"E": [7e10, 2e11, 7e10], "A": [1e-5, 1e-3, 1e-5], "rho": [1400, 7800, 1400]}
    structure = triangle(tmp_path, E_c=None, A_c=None, l0_c=None, **by_member)
    assert [cable.tolist() for cable in structure.cables] == [[0, 2]]
    assert structure.member_masses == pytest.approx([0.056, 39.0, 0.042])
