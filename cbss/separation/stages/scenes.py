"""Follow changes of seat: a separator for each scene, one after the other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from cbss.separation.separator import Separator
from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal
from cbss.signal.streams import in_turn

_CONTEXT_SECONDS = 2  # That a scene hears before and after its span, for its filter's length.
_FADE_SECONDS = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenes(SeparatorStage):
    """Switches between `separators`. `timeline` has each span's first sample and its scene."""

    name = "scenes"
    separators: tuple[Separator, ...]
    timeline: tuple[tuple[int, int], ...]
    guesses: tuple[bool, ...]  # For each scene, whether who is who is a guess.
    rate: int

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks of each span from its scene's separator."""
        channels, length = context.shape

        def separate(span: int, part: Iterator[Signal], count: int) -> Iterator[Array]:
            scene = self.separators[self.timeline[span][1]]
            own = context.asking_for(scene.outputs, images=context.heard_at.shape[1] > 1)
            return scene.run(part, replace(own, shape=(channels, count)))

        edges = [*(start for start, _ in self.timeline), length]
        around, fade = (round(seconds * self.rate) for seconds in (_CONTEXT_SECONDS, _FADE_SECONDS))
        return in_turn(blocks, edges, separate, around, fade)


def scenes_of(separator: Separator) -> tuple[Separator, ...]:
    """Return the separator of each scene."""
    scenes = separator.find(Scenes)
    return scenes.separators if scenes else (separator,)
