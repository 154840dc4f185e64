"""Write the files of one result."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cbss.batch.naming import RESIDUAL, source_names, tracks_of
from cbss.batch.task import Request, Task
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.broadcast import add_slate
from cbss.files.filter_file import FILTER_NAME, save_filter
from cbss.files.inputs import Audio, open_audio
from cbss.files.labels.writing import write_labels
from cbss.files.text import one_line
from cbss.pages import REPORT_NAME
from cbss.pipeline.rendering import Rendering
from cbss.pipeline.result import Result
from cbss.pipeline.talk import Talk

PLOT_NAME = "plot.png"


@dataclass(frozen=True)
class Written:
    """The sound files, how they are stored, the gain against clipping, and who spoke when."""

    paths: list[Path]  # The sources'.
    residuals: list[Path]  # One, or none.
    encoding: Encoding
    gain: float
    track_names: list[str | None]  # The speaker's, or the recorder's for a microphone.
    talk: Talk


@dataclass(frozen=True, eq=False)
class Writer:
    """Writes what a request wants of one recording into `folder`."""

    task: Task
    request: Request
    audio: Audio
    result: Result
    folder: Path

    def write_sound(self) -> Written:
        """Write the sources and the residual, with the recorder's notes in each WAV."""
        products, audio, result = self.request.products, self.audio, self.result
        channels = result.recording.channels if products.images else 1
        shape = (channels, result.recording.survey.length)
        encoding = Encoding.choose(
            products.container, products.sample_format, audio.subtype, audio.rate, shape
        )
        tracks = self._track_names()
        names = source_names(products.name, self.task.folder.name, tracks)
        if result.separator.has_residual:
            names.append(RESIDUAL)
        paths = [self.folder / f"{name}.{products.container}" for name in names]
        rendering = Rendering(result, images=products.images, threads=self.request.threads)
        gain = write_sources(paths, rendering, encoding)
        if products.container == "wav":
            for path, track in zip(paths, [*tracks, None], strict=False):
                named = {0: track} if track and shape[0] == 1 else {}
                add_slate(path, replace(audio.slate, tracks=named))
        talk, count = rendering.talk([path.stem for path in paths]), len(tracks)
        return Written(paths[:count], paths[count:], encoding, gain, tracks, talk)

    def write_extras(self, written: Written, log: dict[str, Any]) -> None:
        """Write the labels, the filter, the plot and the report, as far as they are wanted."""
        products, result = self.request.products, self.result
        if products.labels:
            theirs = self.request.users_files(self.task.folder)
            write_labels(self.folder, self.task.folder.name, written.talk.turns, theirs)
        if products.save_filter:
            save_filter(self.folder / FILTER_NAME, result.separator, result.recording.rig)
        if products.plot:
            self._plot(written)
        if products.report:
            from cbss.pages.report import report_page  # A plain run starts sooner.

            page = report_page(
                log, self.audio, result, written.paths + written.residuals, written.talk
            )
            (self.folder / REPORT_NAME).write_bytes(page.encode())

    def _track_names(self) -> list[str | None]:
        """Return each track's speaker, or else the recorder's name for its own microphone."""
        microphones, tracks = self.result.microphones, self.result.figures.tracks
        noted: list[str | None] = [None] * len(tracks)
        if len(set(microphones)) > 1 or self.result.recording.is_close:
            noted = tracks_of(self.audio.slate.tracks, microphones)
        for n, channel in enumerate(self.result.separator.heard_at):
            if channel in self.result.recording.dual_mono.values() and (name := noted[n]):
                noted[n] = re.sub("_[12]$", "", name)
        return [track.name or name for track, name in zip(tracks, noted, strict=True)]

    def _plot(self, written: Written) -> None:
        from cbss.plots import overview, plot_result  # matplotlib is optional, and slow.

        result = self.result
        length, microphone = result.recording.survey.length, result.microphones[0]
        panels = {f"mixture, microphone {microphone}": overview(self.audio, microphone - 1, length)}
        for path, own in zip(written.paths, result.separator.heard_at, strict=True):
            with open_audio([path]) as source:
                panels[path.name] = overview(source, min(own, source.channels - 1), length)
        title = one_line(self.task.folder.name)
        if result.figures.contrast is not None:
            title += f": contrast {result.figures.contrast:.2f}"
        plot_result(self.folder / PLOT_NAME, title, panels, result, written.talk.turns)
