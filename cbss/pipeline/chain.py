"""The one chain: recording, diarization, plan, separator, figures, verdict.

Each value is made once, and no later step changes it. `cbss separate` and `cbss apply` both run
this chain. The first gives it settings to learn by, and the second a saved separator.
"""

from cbss.diarization.diarizer import diarize
from cbss.diarization.turns import Diarization
from cbss.pipeline.figures import measure
from cbss.pipeline.planning import expected_talkers, make_plan, needs_diarization
from cbss.pipeline.preparing import Method, prepare_recording
from cbss.pipeline.presets import Presets, choose_by_turns
from cbss.pipeline.result import Result
from cbss.pipeline.verdict import judge
from cbss.recording.stream import AudioStream, Progress
from cbss.separation.learning.build import learn
from cbss.settings.values import Settings
from cbss.signal.threads import Threads


def run_chain(
    audio: AudioStream,
    method: Method,
    presets: Presets,
    *,
    given: Diarization | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Return all that is needed to render the separated tracks, or say why there are none.

    Args:
        audio: The samples. They are read several times.
        method: Settings to learn a separator by, or a saved separator.
        presets: Loads a preset by its name, for `choose: true`.
        given: The user's turns.
        threads: How many to use; by default one per core.
        progress: Called with the solver's iterations so far, and their total.
    """
    with Threads(threads) as pool:
        recording, choice = prepare_recording(audio, method, presets)
        chosen = choice.settings if choice else method

        diarization = given or Diarization()
        if needs_diarization(recording, chosen, is_given=bool(given)):
            count = expected_talkers(recording, chosen)
            diarization = diarize(recording, pool, count=count, given=given)
        if choice and isinstance(method, Settings):
            choice = choose_by_turns(choice, diarization, method, presets)
            method = choice.settings

        plan = make_plan(recording, diarization, method)
        learned = learn(plan, recording, diarization, method, pool, progress)
        figures = measure(learned, plan, recording, diarization, pool)
    verdict = judge(recording, diarization, plan, learned, figures)
    return Result(recording, diarization, plan, learned, figures, verdict, choice)
