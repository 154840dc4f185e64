"""The picture of a result: spectrograms of the mixture and the sources, and the convergence."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbss.pipeline.result import Result
from cbss.pipeline.talk import Turn
from cbss.recording.stream import AudioStream
from cbss.separation.learning.solver import StageTrace
from cbss.signal import Array, power
from cbss.signal.geometry import short_stft
from cbss.signal.streams import rechunk

_MOST_COLUMNS = 1200  # About one per pixel; a long recording's frames are averaged.
_RANGE_DB = 70
_LONGEST_TITLE = 90


def overview(recording: AudioStream, channel: int, length: int) -> Array:
    """Return one channel's power (column, bin) in dB, reading in constant memory."""
    stft = short_stft(recording.rate)
    frames = length // stft.hop + 1
    per_column = -(-frames // _MOST_COLUMNS)
    columns = np.zeros((-(-frames // per_column), stft.bins))
    history, done = np.zeros(stft.margin, np.float32), 0
    for block in rechunk(recording.blocks(), 256 * stft.hop):
        padded = np.concatenate([history, block[channel]])
        powers = power(stft.analyse_padded(padded))
        np.add.at(columns, (done + np.arange(len(powers))) // per_column, powers)
        history, done = padded[-stft.margin :], done + len(powers)
    return 10 * np.log10(columns / per_column + 1e-40)


def plot_result(
    path: Path, title: str, panels: dict[str, Array], result: Result, turns: Sequence[Turn]
) -> None:
    """Write a PNG of named overviews on one colour scale."""
    rows = len(panels) + 1 + bool(traces := result.traces)
    figure = Figure(figsize=(11, 0.5 + 2 * rows), layout="constrained")
    figure.suptitle(_drawable(title), parse_math=False, usetex=False)
    axes = figure.subplots(rows)
    extent = (0, result.recording.seconds, 0, result.recording.rate / 2000)
    top = np.quantile(next(iter(panels.values())), 0.9999)
    for axis, (name, decibels) in zip(axes, panels.items(), strict=False):
        image = axis.imshow(decibels.T - top, "magma", aspect="auto", origin="lower", extent=extent)
        image.set_clim(-_RANGE_DB, 0)
        axis.set_title(_drawable(name), loc="left", fontsize="medium", parse_math=False)
        axis.set_ylabel("kHz")
    _draw_timeline(axes[len(panels)], result, turns)
    figure.colorbar(image, ax=axes[: len(panels) + 1], label="dB", aspect=40, pad=0.01)
    if traces:
        _draw_convergence(axes[-1], traces)
    figure.savefig(path, dpi=100, metadata={"Title": title})


def _draw_timeline(axis: Axes, result: Result, turns: Sequence[Turn]) -> None:
    findings, seconds = result.recording.findings, result.recording.seconds
    scenes, sources = result.learned.scenes, len(result.microphones)
    least = seconds / _MOST_COLUMNS * 3
    rows: dict[str, list[tuple[float, float]]] = {f"source {n + 1}": [] for n in range(sources)}
    for start, stop, source, _ in turns:
        rows[f"source {source}"].append((start, stop - start))
    for finding in findings:
        span = (finding.start, max(finding.stop - finding.start, least))
        rows.setdefault(f"{finding.kind}, mic {finding.channel + 1}", []).append(span)
    for row, spans in enumerate(rows.values()):
        axis.broken_barh(spans, (row - 0.35, 0.7), color=f"C{row}" if row < sources else "black")
    for number, start, _ in scenes if len(scenes) > 1 else ():
        axis.axvline(start, color="grey", linestyle="--")
        axis.text(start, -0.45, f" scene {number}", va="top", fontsize="small")
    axis.set_yticks(range(len(rows)), rows, fontsize="small")
    axis.set(xlim=(0, seconds), ylim=(len(rows) - 0.5, -0.5), xlabel="seconds")
    title = "who spoke when, and damage" if findings else "who spoke when"
    axis.set_title(title, loc="left", fontsize="medium")


def _draw_convergence(axis: Axes, traces: Sequence[StageTrace]) -> None:
    colours: dict[str, str] = {}
    done = 0
    for trace in traces:
        label = None if trace.method in colours else trace.method
        colour = colours.setdefault(trace.method, f"C{len(colours)}")
        steps = done + 1 + np.arange(len(trace.changes))
        changes = np.where(trace.changes, trace.changes, np.nan)  # Zero has no place on a log axis.
        axis.plot(steps, changes, ".-", color=colour, label=label, markersize=3)
        done += len(steps)
    axis.set_title("convergence", loc="left", fontsize="medium")
    axis.set(xlabel="iteration", ylabel="change of the filter", yscale="log")
    axis.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=len(colours), frameon=False)


def _drawable(title: str) -> str:
    """Spell out the letters that the font lacks, which would all be drawn as the same box."""
    known = font_manager.get_font(font_manager.findfont("sans")).get_charmap()
    text = "".join(c if ord(c) in known else ascii(c)[1:-1] for c in title)
    return text if len(text) <= _LONGEST_TITLE else "…" + text[-_LONGEST_TITLE:]
