"""Draw the paper's figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbss.signal import Array, Signal, power
from cbss.signal.stft import TightStft

MEASURES = ("SDR", "SIR", "SAR")
STFT = TightStft(1024, 512)
RANGE_DB = 100
EXCERPT_SECONDS, HIGHEST_HERTZ = 2, 2000  # Small enough to show single points.


def projection_figure(speech: Signal, rate: int) -> Figure:
    """Figure 1: an impulse, and speech with half its points dropped, projected once and twice."""
    spectrogram = STFT.analyse(speech)
    frames, bins = _view(speech, rate)
    frame, bin_ = (frames.start + frames.stop) // 2, bins.stop // 2
    impulse = np.zeros_like(spectrogram)
    impulse[frame, bin_] = 1
    dropout = spectrogram * (np.random.default_rng(0).random(spectrogram.shape) < 0.5)
    rows = {
        "impulse": (impulse, (slice(frame - 7, frame + 8), slice(bin_ - 30, bin_ + 31))),
        "speech, 50 % dropout": (dropout, (frames, bins)),
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    for axes, (name, (values, view)) in zip(figure.subplots(2, 3), rows.items(), strict=True):
        once = STFT.project(values, len(speech), STFT)
        twice = STFT.project(once, len(speech), STFT)
        change = np.linalg.norm(twice - once) / np.linalg.norm(once)
        panels = {name: values, "projected once": once, f"twice (changed by {change:.0e})": twice}
        _draw_row(list(axes), panels, view, rate)
    return figure


def permutation_figure(talkers: Signal, rate: int) -> Figure:
    """Figure 2: two talkers, swapped at random in each bin, before and after the projection."""
    clean = STFT.analyse(talkers)
    permuted = np.where(np.random.default_rng(0).random(STFT.bins) < 0.5, clean[::-1], clean)
    projected = STFT.project(permuted, talkers.shape[1], STFT)
    lost = 1 - power(projected).sum() / power(permuted).sum()
    figure = Figure(figsize=(11, 6), layout="constrained")
    for n, axes in enumerate(figure.subplots(2, 3)):
        panels = {
            f"talker {n + 1}": clean[n],
            "permuted in each bin": permuted[n],
            f"projected ({lost:.0%} was inconsistent)": projected[n],
        }
        _draw_row(list(axes), panels, _view(talkers.sum(axis=0), rate), rate)
    return figure


def box_plots(title: str, scores: dict[int, Array]) -> Figure:
    """Figures 3 and 4, from (plain or consistent, measure, source) for each number of channels."""
    figure = Figure(figsize=(9, 0.5 + 3 * len(scores)), layout="constrained")
    figure.suptitle(f"{title}: without and with the projection")
    grid = figure.subplots(len(scores), len(MEASURES), squeeze=False)
    for axes, (channels, values) in zip(grid, scores.items(), strict=True):
        for index, axis in enumerate(axes):
            axis.boxplot(list(values[:, index]), tick_labels=["without", "with"], widths=0.5)
            axis.set(title=f"{channels} channels", ylabel=f"{MEASURES[index]} improvement (dB)")
            axis.grid(axis="y", alpha=0.3)
    return figure


def _view(signal: Signal, rate: int) -> tuple[slice, slice]:
    """Return the frames and bins of the liveliest excerpt."""
    loudness = np.abs(STFT.analyse(signal)).sum(axis=1)
    count = min(EXCERPT_SECONDS * rate // STFT.hop, len(loudness))
    start = int(np.convolve(loudness, np.ones(count), "valid").argmax())
    return slice(start, start + count), slice(0, HIGHEST_HERTZ * STFT.size // rate)


def _draw_row(
    axes: list[Axes], panels: dict[str, Array], view: tuple[slice, slice], rate: int
) -> None:
    frames, bins = view
    seconds, hertz = STFT.hop / rate, rate / STFT.size
    extent = (frames.start * seconds, frames.stop * seconds, bins.start * hertz, bins.stop * hertz)
    top = max(power(values[view]).max() for values in panels.values())
    for axis, (title, values) in zip(axes, panels.items(), strict=True):
        decibels = 10 * np.log10(power(values[view]).T / top + 1e-30)
        image = axis.imshow(
            decibels,
            origin="lower",
            aspect="auto",
            extent=extent,
            vmin=-RANGE_DB,
            vmax=0,
            cmap="magma",
        )
        axis.set(title=title, xlabel="seconds", ylabel="Hz")
    axes[0].figure.colorbar(image, ax=axes, label="dB")
