"""The report of natural modes."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..common.checks import Floats
from ..common.errors import listed
from ..mechanics.modes import Modes
from . import provenance
from .blocks import (
    Amount,
    Block,
    Facts,
    Mark,
    Page,
    Picture,
    Section,
    Table,
    Text,
    Tile,
    counted,
    figures,
    picture,
    sheet,
    table,
)
from .drawing import shapes
from .drawing.members import MANY
from .drawing.motion import FORCE_CHANGE
from .drawing.style import INK, SERIES, legend_above
from .viewer import view_section

_MOST_ROWS = 200
_PER_FIGURE = 6


def modes_page(modes: Modes, source: str) -> Page:
    """The modal table, the effective masses and the shapes."""
    state, shares = modes.equilibrium, _shares(modes)
    structure, elastic = state.structure, modes.frequencies[modes.frequencies > 0]
    tiles = [Tile("Modes found", f"{len(modes):,}", f"of {len(state.a):,}")]
    if len(elastic):
        tiles.append(
            Tile("Lowest elastic mode", figures(elastic[0], "Hz"), f"period {figures(1 / elastic[0], 's')}")
        )
    tiles.append(
        Tile("Mass", figures(structure.nodal_masses.sum(), "kg"), counted(len(structure.pairs), "member"))
    )
    captured = " / ".join(f"{share:.0f}" for share in shares.sum(axis=0))
    tiles.append(
        Tile("Effective mass found", f"{captured} %", "along " + " / ".join("xyz"[: shares.shape[1]]))
    )
    findings = [
        f"{text}: mode{'s' * (len(own) > 1)} {listed(own)}."
        for kind, text in (
            ("unstable", "This equilibrium is unstable"),
            ("mechanism", "Mechanisms, with no stiffness"),
        )
        if len(own := [k for k, other in enumerate(modes.kinds) if other == kind])
    ]
    settings = [
        ("Problem", "undamped, on the tangent stiffness at rest, with its prestress"),
        ("Modes", f"the lowest {len(modes):,} of {len(state.a):,}, each of unit modal mass"),
        ("Supports", "released" if (structure.fixed & ~state.fixed).any() else "held"),
    ]
    sections = [
        Section("Modal table", [modal_table(modes, _MOST_ROWS)]),
        Section("Effective masses", _masses(modes)),
        Section("Mode shapes", _shapes(modes)),
        view_section(state, {}, modes),
        provenance.record_section(source, [*provenance.structure_blocks(state), Facts("Solver", settings)]),
    ]
    return Page("Modal report", structure.name or "Structure", sections, tiles, findings=findings)


def modal_table(modes: Modes, most: int) -> Table:
    """A row for each of the lowest modes."""
    shares, rows = _shares(modes), []
    for k, (hertz, kind, times) in enumerate(
        zip(modes.frequencies, modes.kinds, modes.multiplicities, strict=True)
    ):
        named = kind.replace("rigid", "rigid body") + f" (×{times})" * int(times > 1)
        masses = (Amount(f"{share:.1f}") for share in shares[k])
        period = 1 / hertz if hertz > 0 else np.nan
        rows.append(
            (k, Mark(named, False) if kind == "unstable" else named, hertz, period, modes.omega[k], *masses)
        )
    axes = (f"Mass {axis} (%)" for axis in "xyz"[: shares.shape[1]])
    caption = "Undamped modes, with their effective masses as shares of the whole mass."
    caption += " ×2 marks a frequency that two modes share." * bool((modes.multiplicities > 1).any())
    caption += " A negative frequency is a rate of growth." * ("unstable" in modes.kinds)
    return table(caption, ("Mode", "Kind", "Frequency (Hz)", "Period (s)", "ω (rad/s)", *axes), rows, most)


def _shares(modes: Modes) -> Floats:
    """Effective masses in per cent, along each axis that the structure can move in."""
    structure = modes.equilibrium.structure
    return 100 * modes.effective_masses[:, : 2 if structure.planar else 3] / structure.nodal_masses.sum()


def _masses(modes: Modes) -> list[Block]:
    shares, figure, rows = _shares(modes), sheet(2.8), []
    ax, sums = figure.add_subplot(), shares.cumsum(axis=0)
    for k, (axis, style) in enumerate(zip("xyz"[: shares.shape[1]], ("-", "--", ":"), strict=False)):
        edges = np.arange(len(modes) + 1) - 0.5
        ax.stairs(sums[:, k], edges, baseline=None, color=SERIES[k], ls=style, lw=1.6, label=f"along {axis}")
        enough, largest = np.flatnonzero(sums[:, k] >= 90), int(shares[:, k].argmax())
        leading = f"mode {largest}, with {shares[largest, k]:.1f} %" if shares[largest, k] >= 0.05 else "–"
        reached = f"mode {enough[0]}" if len(enough) else "not reached"
        rows.append(
            (axis, modes.effective_masses[:, k].sum(), Amount(f"{sums[-1, k]:.1f}"), reached, leading)
        )
    ax.axhline(90, color=INK, lw=0.7, label="90 %")
    ax.set(
        xlabel="up to mode", ylabel="effective mass (% of the whole)", ylim=(-2, max(102, 1.02 * sums.max()))
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(ax)
    header = "Ground motion along", "Sum (kg)", "Sum (%)", "90 % by", "Largest share"
    return [
        Text(
            "Mass that moves with the supports belongs to no mode, so even all the modes may sum to under 100 %."
        ),
        picture(figure, "The running sum of the effective masses."),
        table("The effective mass of the modes found.", header, rows),
    ]


def _shapes(modes: Modes) -> list[Block]:
    members = len(modes.equilibrium.lengths)
    count = min(len(modes), 12 if members <= MANY else 6 if members <= 10 * MANY else 3)
    rest = [Text(f"The lowest {count} of {len(modes):,} modes are drawn.", "aside")] * (count < len(modes))
    starts = range(0, count, _PER_FIGURE)
    return [*rest, *(_gallery(modes, range(start, min(start + _PER_FIGURE, count))) for start in starts)]


def _gallery(modes: Modes, indices: range) -> Picture:
    state = modes.equilibrium
    planar, (width, height, _) = state.structure.planar, np.ptp(state.nodes, axis=0)
    wide = planar and width > 2 * height
    columns = min(2 if wide else 3, len(indices))
    rows = -(-len(indices) // columns)
    figure = sheet(0.7 + rows * (1.55 if wide else 2.7))
    for place, index in enumerate(indices, 1):
        ax = figure.add_subplot(rows, columns, place, projection=None if planar else "3d")
        shapes.mode(modes, index, colorbar=False, ax=ax)
        ax.tick_params(labelsize=7, pad=2 if planar else -2)
        for letter in "xy" if planar else "xyz":
            axis = getattr(ax, f"{letter}axis")
            axis.label.set_size(7)
            axis.labelpad = 2 if planar else -6
    scale = {"location": "bottom", "shrink": 0.45, "aspect": 35, "label": FORCE_CHANGE}
    figure.colorbar(ax.collections[-1], ax=figure.axes, **scale)
    which = f"Modes {indices[0]} to {indices[-1]}" if len(indices) > 1 else f"Mode {indices[0]}"
    return picture(figure, f"{which}. The size and the sign of a shape are arbitrary.")
