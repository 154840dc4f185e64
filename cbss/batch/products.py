"""Write the files of one result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from cbss.batch.naming import RESIDUAL, source_names, tracks_of
from cbss.batch.task import Request, Task
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.broadcast import add_slate
from cbss.files.filter_file import FILTER_NAME, save_filter
from cbss.files.inputs import Audio, open_audio
from cbss.files.labels import write_labels
from cbss.files.text import one_line
from cbss.pipeline.applying.separator import Separator
from cbss.pipeline.applying.turns import Listener, Turn
from cbss.pipeline.learn import Learned
from cbss.pipeline.linear.chain import Progress
from cbss.recording.prepared import Prepared
from cbss.signal import Array

PLOT_NAME = "plot.png"


@dataclass(frozen=True)
class Written:
    """The sources' files, how they are stored, the gain against clipping, and who spoke when."""

    paths: list[Path]
    encoding: Encoding
    gain: float
    turns: list[Turn]


@dataclass(frozen=True, eq=False)
class Writer:
    """Writes what a request wants of one recording into `folder`."""

    task: Task
    request: Request
    audio: Audio
    separator: Separator
    prepared: Prepared
    folder: Path

    def write_sound(self, progress: Progress | None) -> Written:
        """Write the sources and the residual, with the recorder's notes in each WAV."""
        products, audio, separator = self.request.products, self.audio, self.separator
        shape = (self.prepared.channels if products.images else 1, self.prepared.survey.length)
        encoding = Encoding.choose(
            products.container, products.sample_format, audio.subtype, audio.rate, shape
        )
        tracks = (
            tracks_of(audio.slate.tracks, separator.microphones)
            if separator.is_own
            else [None] * separator.sources
        )
        names = (
            source_names(products.name, self.task.folder.name, tracks)
            + [RESIDUAL] * separator.residual
        )
        paths = [self.folder / f"{name}.{products.container}" for name in names]
        listener = Listener(audio.rate, separator.ears)

        def stream() -> Iterator[Array]:
            blocks = separator.stream(
                self.prepared,
                images=products.images,
                threads=self.request.threads,
                progress=progress,
            )
            return listener.listen(blocks)

        gain = write_sources(paths, stream, encoding)
        if products.container == "wav":
            for path, track in zip(paths, [*tracks, None], strict=False):
                add_slate(
                    path, replace(audio.slate, tracks={0: track} if track and shape[0] == 1 else {})
                )
        return Written(paths[: separator.sources], encoding, gain, listener.turns())

    def write_extras(self, written: Written, learned: Learned | None) -> None:
        """Write the labels, the filter and the plot, as far as they are wanted."""
        products = self.request.products
        if products.labels:
            write_labels(self.folder, self.task.folder.name, written.turns)
        if products.save_filter:
            save_filter(self.folder / FILTER_NAME, self.separator)
        if products.plot:
            self._plot(written, learned)

    def _plot(self, written: Written, learned: Learned | None) -> None:
        from cbss.plots import Marks, overview, plot_result  # matplotlib is optional, and slow.

        length, microphone = self.prepared.survey.length, self.separator.microphones[0]
        panels = {f"mixture, microphone {microphone}": overview(self.audio, microphone - 1, length)}
        for path, ear in zip(written.paths, self.separator.ears, strict=True):
            with open_audio([path]) as source:
                panels[path.name] = overview(source, min(ear, source.channels - 1), length)
        title = one_line(self.task.shown_input) + (
            f": contrast {learned.contrast:.2f}" if learned else ""
        )
        marks = Marks(self.prepared.findings, written.turns, self.separator.timeline)
        extent = (length / self.audio.rate, self.audio.rate)
        plot_result(
            self.folder / PLOT_NAME, title, panels, extent, learned.traces if learned else (), marks
        )
