"""Write the files of one result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cbss.batch.naming import RESIDUAL, source_names, tracks_of
from cbss.batch.task import Request, Task
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.broadcast import add_slate
from cbss.files.filter_file import FILTER_NAME, save_filter
from cbss.files.inputs import Audio, open_audio
from cbss.files.labels import write_labels
from cbss.files.text import one_line
from cbss.pages.report import REPORT_NAME, ReportData, report_page
from cbss.pipeline.applying.labelling import Labels, Listener, label
from cbss.pipeline.applying.ready import Ready
from cbss.pipeline.learn import Learned
from cbss.signal import Array

PLOT_NAME = "plot.png"


@dataclass(frozen=True)
class Written:
    """The sound files, how they are stored, the gain against clipping, and who spoke when."""

    paths: list[Path]  # The sources'.
    residuals: list[Path]  # One, or none.
    encoding: Encoding
    gain: float
    labels: Labels
    levels: tuple[Array, float]  # As `Listener.levels` gives them.


@dataclass(frozen=True, eq=False)
class Writer:
    """Writes what a request wants of one recording into `folder`."""

    task: Task
    request: Request
    audio: Audio
    ready: Ready
    folder: Path

    def write_sound(self) -> Written:
        """Write the sources and the residual, with the recorder's notes in each WAV."""
        products, audio, ready = self.request.products, self.audio, self.ready
        separator, prepared = ready.separator, ready.prepared
        shape = (prepared.channels if products.images else 1, prepared.survey.length)
        encoding = Encoding.choose(
            products.container, products.sample_format, audio.subtype, audio.rate, shape
        )
        tracks = (
            tracks_of(audio.slate.tracks, separator.microphones)
            if separator.is_own
            else [None] * separator.sources
        )
        tracks = [track.name or noted for track, noted in zip(ready.tracks, tracks, strict=True)]
        names = (
            source_names(products.name, self.task.folder.name, tracks)
            + [RESIDUAL] * separator.residual
        )
        paths = [self.folder / f"{name}.{products.container}" for name in names]
        listener = Listener(audio.rate, separator.heard_at)

        def stream() -> Iterator[Array]:
            blocks = ready.stream(images=products.images, threads=self.request.threads)
            return listener.listen(blocks)

        gain = write_sources(paths, stream, encoding)
        if products.container == "wav":
            for path, track in zip(paths, [*tracks, None], strict=False):
                add_slate(
                    path, replace(audio.slate, tracks={0: track} if track and shape[0] == 1 else {})
                )
        return Written(
            paths=paths[: separator.sources],
            residuals=paths[separator.sources :],
            encoding=encoding,
            gain=gain,
            labels=label(ready.tracks, listener),
            levels=listener.levels(),
        )

    def write_extras(self, written: Written, learned: Learned | None, log: dict[str, Any]) -> None:
        """Write the labels, the filter, the plot and the page, as far as they are wanted."""
        products = self.request.products
        if products.labels:
            theirs = self.request.users_files(self.task.folder)
            write_labels(self.folder, self.task.folder.name, written.labels, theirs)
        if products.save_filter:
            save_filter(self.folder / FILTER_NAME, self.ready.separator)
        if products.plot:
            self._plot(written, learned)
        if products.report:
            result = ReportData(
                title=self.task.folder.name,
                log=log,
                recording=self.audio,
                ready=self.ready,
                paths=[*written.paths, *written.residuals],
                labels=written.labels,
                levels=written.levels,
            )
            (self.folder / REPORT_NAME).write_text(report_page(result), encoding="utf-8")

    def _plot(self, written: Written, learned: Learned | None) -> None:
        from cbss.plots import Marks, overview, plot_result  # matplotlib is optional, and slow.

        separator, prepared = self.ready.separator, self.ready.prepared
        length, microphone = prepared.survey.length, separator.microphones[0]
        panels = {f"mixture, microphone {microphone}": overview(self.audio, microphone - 1, length)}
        for path, own in zip(written.paths, separator.heard_at, strict=True):
            with open_audio([path]) as source:
                panels[path.name] = overview(source, min(own, source.channels - 1), length)
        title = one_line(self.task.shown_input) + (
            f": contrast {learned.contrast:.2f}" if learned else ""
        )
        marks = Marks(prepared.findings, written.labels.turns, separator.timeline)
        extent = (length / self.audio.rate, self.audio.rate)
        plot_result(
            self.folder / PLOT_NAME, title, panels, extent, learned.traces if learned else (), marks
        )
