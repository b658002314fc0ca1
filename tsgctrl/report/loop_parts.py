"""The sections of a verdict on the range of validity, on its runs side by side, and on poles and margins."""

from collections.abc import Mapping

import numpy as np

from ..models.plant import ReducedModel
from ..seismic.record import Record
from ..signals.names import unit_of
from ..simulation.run import Run
from ..verification.validity import EVENT_TITLES
from ..verification.verdict import Verdict, run_title
from .blocks import Amount, Block, Picture, Section, Text, capital, figures, picture, sheet, stacked, table
from .drawing import limits, responses
from .drawing.style import BLUE, GREY, ORANGE, by_quantity
from .modes_page import modal_table
from .run_parts import limits_of, signal_pictures

_PANELS = 3

# A rise by more than the first ratio reads better as a factor than in per cent. Beyond the second the
# response has diverged, and its digits mean nothing.
_RATIO_AS_FACTOR, _LARGEST_RATIO = 3, 1000
# If the last run peaks above the first of these multiples of the first run in every signal, as an unstable
# loop does, it would flatten all else. The axes then end at the second multiple.
_OFF_SCALE, _CLIPPED_RANGE = 100, 5
# The page says so if a peak over every step is more than this multiple of that at the report times.
_MISSED_PEAK = 1.01
# A linear peak below this fraction of the nonlinear one is round-off.
_NO_LINEAR_RESPONSE = 1e-6


def compared_signals(verdict: Verdict) -> tuple[str, ...]:
    """The signals that runs are compared by."""
    return verdict.study.plant.outputs or verdict.study.plant.sensors


def ranked_signals(verdict: Verdict, run: Run) -> list[str]:
    """The compared signals, first those that set a requirement's figure, then the largest of each quantity."""
    names = compared_signals(verdict)
    ranks = {
        name: rank
        for own in by_quantity(names, run).values()
        for rank, name in enumerate(sorted(own, key=run.peak, reverse=True))
    }
    judged = [check.where for check in verdict.checks if check.where in ranks]
    return list(dict.fromkeys([*judged, *sorted(names, key=ranks.__getitem__)]))


def validity_section(verdict: Verdict) -> Section:
    """How far the excitation can grow, and what ends the range."""
    validity, study = verdict.validity, verdict.study
    if validity is None:
        unstable = verdict.margins is not None and not verdict.margins.stable
        why = "the closed loop is unstable" if unstable else "the nonlinear run did not reach its end"
        return Section("Range of validity", [Text(f"There is no range of validity: {why}.", "warning")])
    first, scale = validity.levels[0], figures(validity.scale, "×", 3)
    finding = f"Valid up to {scale} the excitation, where {validity.cause}."
    if not np.isfinite(first.scale):
        finding = f"Valid up to at least {scale} the excitation, which is as far as it was examined."
    elif not first.scale:
        finding = f"Not valid at any scale that was tried: {validity.cause}."
    blocks: list[Block] = [Text(finding, "lead")]
    if validity.scale < 1:
        blocks.append(Text("The study's own excitation lies beyond this range.", "warning"))
    if verdict.capacity < validity.scale:
        sooner = (
            f"A requirement fails sooner, at {figures(verdict.capacity, '×', 3)}: {verdict.capacity_cause}."
        )
        blocks.append(Text(sooner, "warning" if verdict.capacity < 1 else ""))
    if validity.extrapolated:
        how = (
            "These levels are extrapolated in proportion from one nonlinear run, and corrected only where another "
            "run contradicts them, so they are estimates."
        )
        blocks.append(Text(f"{how} Verify with search = true to find them by repeated runs.", "warning"))
    else:
        blocks.append(
            Text("The excitation was scaled, and the nonlinear run repeated, to find each level to 1 %.")
        )
    curve = len(validity.scales) > 1 and not validity.extrapolated
    figure = sheet(1.5 * curve + (2.8 if np.isfinite(validity.levels[2].scale) else 2.3))
    axes = figure.subplots(1 + curve, sharex=True, squeeze=False, height_ratios=[2, 1][: 1 + curve])[:, 0]
    limits.validity_levels(axes[0], validity, study.requirements.valid_to)
    caption = (
        "Each bar is green up to the multiple of the excitation at which that first happens, and red beyond."
    )
    if curve:
        axes[0].set_xlabel("")
        limits.linear_errors(axes[1], validity)
        caption += " Below: the gap between the linear and the nonlinear run, with a dot for each run made."
    peaks = [given.peak for given in study.inputs.values() if isinstance(given, Record)]
    rows = [
        (
            capital(EVENT_TITLES[level.kind]),
            *(
                Amount(figures(level.scale * unit if np.isfinite(level.scale) else None, digits=3))
                for unit in [1.0, *sorted(peaks)[-1:]]
            ),
            level.time,
            level.where,
        )
        for level in validity.levels
    ]
    header = "First time that", "Multiple (×)", *["Record's peak (m/s²)"] * bool(peaks), "Time (s)", "Where"
    levels = table("The levels, the lowest first.", header, rows)
    return Section("Range of validity", [*blocks, picture(figure, caption), levels])


def loops_section(verdict: Verdict) -> Section:
    """The open loop against the closed one, on the nonlinear plant where both runs of it ended."""
    runs, controlled = verdict.runs, verdict.study.controller is not None
    title = "Open against closed loop" if controlled else "Response"
    kinds = [k for k in ("nonlinear", "linear") if f"{'closed' if controlled else 'open'}_{k}" in runs]
    kind = kinds[0] if kinds else "nonlinear" if "open_nonlinear" in runs else "linear"
    before, after = runs.get(f"open_{kind}"), runs.get(f"closed_{kind}")
    blocks: list[Block] = [
        Text(f"{run_title(key)}: no result. {why}", "warning") for key, why in verdict.failures.items()
    ]
    if not controlled:
        blocks.append(Text("There is no controller, so the open loop is judged."))
    if (run := after or before) is None:
        return Section(title, blocks)
    driven = [name for name in verdict.study.plant.disturbances if run[name].any()]
    blocks += signal_pictures(run, driven, "The excitation")
    if not (names := ranked_signals(verdict, run)):
        return Section(title, [*blocks, Text("The plant has no outputs or sensors to show.", "aside")])
    looks = (
        {"color": GREY if controlled else BLUE, "label": "open loop"},
        {"color": BLUE, "label": "closed loop"},
    )
    curves = [(one, look) for one, look in zip((before, after), looks, strict=True) if one is not None]
    peaks = limits_of(verdict.study.plant, verdict.study.requirements.peak, ())
    where = "nonlinear plant" if kind == "nonlinear" else "linear model only"
    blocks.append(_panels(curves, names, peaks, f"The response of the {where}."))
    if before is None or after is None:
        rows = [(name, unit_of(name, run), run.peak(name), run.rms(name)) for name in names]
        caption = f"The {'open' if after is None else 'closed'} loop, on the {where}."
        return Section(title, [*blocks, table(caption, ("Signal", "Unit", "Peak", "RMS"), rows, 12)])
    both = [
        (
            name,
            unit_of(name, run),
            *_changed(before.peak(name), after.peak(name)),
            *_changed(before.rms(name), after.rms(name)),
        )
        for name in names
    ]
    header = "Signal", "Unit", "Peak, open", "Peak, closed", "Change", "RMS, open", "RMS, closed", "Change"
    return Section(title, [*blocks, table(f"What the controller changes, on the {where}.", header, both, 12)])


def change_of(before: float, after: float) -> str:
    """Such as ``−62 %``; a factor for a large rise, and a dash for one from nothing."""
    if not before:
        return "–"
    if (ratio := after / before) > _LARGEST_RATIO:
        return "over × 1,000"
    return (
        f"× {figures(ratio, digits=3)}"
        if ratio > _RATIO_AS_FACTOR
        else f"{round(100 * (ratio - 1), 1) + 0.0:+.1f} %".replace("-", "−")
    )


def _changed(before: float, after: float) -> tuple[float, float, Amount]:
    return before, after, Amount(change_of(before, after))


def _panels(curves: responses.Curves, names: list[str], peaks: Mapping[str, float], caption: str) -> Picture:
    shown = names[:_PANELS]
    figure, axes = stacked(len(shown), 1.25 if len(shown) > 1 else 1.9)
    responses.compared(axes, curves, shown, peaks)
    pairs = [[curves[k][0].peak(name) for k in (0, -1)] for name in shown]
    if pairs[0][0] and all(last >= _OFF_SCALE * first for first, last in pairs):
        for ax, name in zip(axes, shown, strict=True):
            if limit := _CLIPPED_RANGE * max(curves[0][0].peak(name), peaks.get(name, 0.0)):
                ax.set_ylim(-limit, limit)
        caption += f" The {curves[-1][1]['label']} response runs off the scale."
    return picture(
        figure,
        caption + f" {len(shown)} of the {len(names):,} signals are drawn." * (len(shown) < len(names)),
    )


def linearity_section(verdict: Verdict) -> Section:
    """The linear prediction against the nonlinear run."""
    title, loop = "Linear against nonlinear", "open" if verdict.study.controller is None else "closed"
    run, linear = verdict.run, verdict.runs.get(f"{loop}_linear")
    if run is None or linear is None or not compared_signals(verdict):
        why = "the plant has no outputs or sensors"
        if run is None or f"{loop}_linear" in verdict.failures:
            why = f"the {'nonlinear' if run is None else 'linear'} run did not reach its end"
        elif linear is None:
            why = "the controller is not a linear system"
        return Section(title, [Text(f"There is nothing to compare: {why}.", "aside")])
    gaps = {name: np.abs(run[name] - linear[name]) for name in compared_signals(verdict)}
    peaks = {name: (np.abs(linear[name]).max(), np.abs(run[name]).max()) for name in gaps}
    shares = {
        name: gaps[name].max() / largest
        for own in by_quantity(gaps, run).values()
        for largest in [max(max(peaks[name]) for name in own) or 1.0]
        for name in own
    }
    worst = max(shares, key=shares.__getitem__)
    times = {name: run.time[gap.argmax()] if gap.any() else np.nan for name, gap in gaps.items()}
    finding = "The linear model and the nonlinear plant agree exactly in these signals."
    if shares[worst]:
        finding = (
            f"In these signals the linear model is off by at most {figures(100 * shares[worst], '%', 3)} of the "
            f"largest peak of one kind, in {worst} at {figures(times[worst], 's')}."
        )
    if peaks[worst][0] < _NO_LINEAR_RESPONSE * peaks[worst][1]:
        finding = (
            f"The linear response of {worst} is zero, as by symmetry, so its whole motion of "
            f"{figures(peaks[worst][1], unit_of(worst, run), 3)} is of higher order."
        )
    if isinstance(verdict.model, ReducedModel):
        finding += (
            f" The linear model is reduced to {verdict.model.order:,} states, which adds its own error."
        )
    names = list(dict.fromkeys([worst, *ranked_signals(verdict, run)]))
    curves: responses.Curves = [
        (run, {"color": BLUE, "label": "nonlinear", "lw": 1.4}),
        (linear, {"color": ORANGE, "label": "linear", "ls": "--"}),
    ]
    rows = [(name, unit_of(name, run), *peaks[name], gaps[name].max(), times[name]) for name in names]
    header = "Signal", "Unit", "Peak, linear", "Peak, nonlinear", "Largest gap", "Gap at (s)"
    caption = (
        f"The {loop} loop on the linear model and on the nonlinear plant. Peaks and gaps are all taken at the "
        f"{len(run.time):,} report times."
    )
    beyond = verdict.validity is not None and verdict.validity["nonlinear"].scale <= 1
    blocks: list[Block] = [
        Text(finding, "warning" if beyond else ""),
        _panels(curves, names, {}, f"The {loop} loop, with the signal that differs most on top."),
        table(caption, header, rows, 12),
    ]
    if missed := [name for name in names if run.peak(name) > _MISSED_PEAK * peaks[name][1]]:
        peak = figures(run.peak(missed[0]), unit_of(missed[0], run))
        between = f"Between the report times, {missed[0]} reaches {peak} in the nonlinear run."
        blocks.append(Text(f"{between} The requirements are judged on such peaks, over every step.", "aside"))
    return Section(title, blocks)


def margins_section(verdict: Verdict) -> Section:
    """The poles and the margins of the linear loop, or else the modes of the open one."""
    margins = verdict.margins
    if margins is None:
        why = "There is no controller" if verdict.study.controller is None else "The controller is not linear"
        text = Text(f"{why}, so there are no closed-loop poles or margins. These are the open loop's modes.")
        return Section("Poles and margins", [text, modal_table(verdict.modes, 10)])
    figure = sheet(3.3)
    plane, damping = figure.subplots(1, 2)
    limits.poles(plane, damping, margins)
    caption = "The poles of the linear loop. Axes through zero are linear near it, and logarithmic beyond."
    blocks: list[Block] = [
        Text(margins.summary().splitlines()[0] + ".", "" if margins.stable else "warning"),
        picture(figure, caption),
    ]
    for check in verdict.checks:
        if check.name == "stable closed loop" and check.undecided:
            blocks.insert(0, Text(f"These poles and margins are in doubt. {check.reason}", "warning"))
    if margins.stable:
        hertz = figures(margins.disk_omega / (2 * np.pi), "Hz", 3)
        rows = [
            (
                "Disk margin",
                Amount(figures(margins.disk_margin, digits=3)),
                f"on all actuators at once; set at {hertz}",
            ),
            ("Gain margin", Amount("±" + figures(margins.gain_margin, "dB", 3)), "that the disk holds"),
            ("Phase margin", Amount("±" + figures(margins.phase_margin, "°", 3)), "that the disk holds"),
            (
                "Delay margin",
                Amount(figures(margins.delay_margin, "s", 3)),
                "extra, on all actuators together",
            ),
        ]
        blocks.append(
            table("Margins at the actuators, without their limits.", ("Margin", "Value", "Meaning"), rows)
        )
    return Section("Poles and margins", blocks)
