"""The paper's tower from bare geometry: find its prestress, size its members, and check its modes."""

import numpy as np

import tsgctrl as tsg

# Three triangles of radius 10 m, each 30 m above the last and turned by 30°.
level, corner = np.divmod(np.arange(9), 3)
angle = np.radians(120 * corner + 30 * level)
nodes = np.column_stack([10 * np.cos(angle), 10 * np.sin(angle), 30 * level])
beside = 3 * level + (corner + 1) % 3

steel = tsg.MATERIALS["steel"]
rope = tsg.Material(density=7870, modulus=76e9, strength=1650e6)
members = [  # Any areas will do to start with.
    tsg.Members("bars", "bar", steel, [(k, beside[k + 3]) for k in range(6)], area=1.0),
    tsg.Members("rings", "string", rope, [(k, beside[k]) for k in range(3, 9)], area=1.0),
    tsg.Members("verticals", "string", rope, [(k, k + 3) for k in range(6)], area=1.0),
]
bare = tsg.Structure(nodes, members, supports=[([0, 1, 2], "xyz")], name="Prism tower")

tower = tsg.size(tsg.prestress(bare, {"bars": -1e5}), utilisation=0.1)
frequencies = tsg.modes(tower, 4).frequencies

print(tsg.self_stress(bare), tower, tsg.stability(tower), sep="\n")
print("Frequencies (Hz):", frequencies.round(4))  # The paper has 0.0766, 0.1379, 0.2062 and 0.2062.
