"""The doubts and the damage of a result, each with what the listener will hear and can do."""

import numpy as np

from cbss.pipeline.result import Result
from cbss.pipeline.talk import Moment
from cbss.recording.findings import Finding

_CUT = "cut that span if it disturbs."
_ABSENT = f"The voices may be mixed or faint here, since this microphone heard nothing; {_CUT}"
_GAIN = "The raw level changes here and the tracks should stay even; fix the gain when you record."
_SLIP = "The raw sound may tick here and the tracks should not; check the recorder's card or cable."
_FAULT_ADVICE = {
    "clipping": "The raw sound is overloaded, and the tracks may still crackle a little; "
    "record at a lower gain next time.",
    "gain": _GAIN,
    "varying gain": _GAIN,
    "lost samples": _SLIP,
    "extra samples": _SLIP,
    "spike": _SLIP,
    "hum": "The raw sound hums and the tracks should not; check this microphone's cable and earth.",
    "knock": f"You will hear a thump, and for that moment the voices are not separated; {_CUT}",
    "bang": f"You will hear a bang, and for that moment the voices are not separated; {_CUT}",
    "wind": f"You will hear a rumble, and meanwhile the voices are not separated; {_CUT}",
    "dropout": _ABSENT,
    "not running": _ABSENT,
    "stopped": "This microphone's talker is on the nearest track here; move their words if needed.",
}
_DISPUTED = "A voice may be missing or in the wrong track; correct the labels here, and run again."
_STRAY = "Only the raw sound and any residual have it; if it is a voice, label it for --turns."
_GUESSED = "The talkers may have changed tracks; compare with before, and swap the rest if so."


def doubts_of(result: Result) -> list[Moment]:
    """Return the moments at which cbss may have decided wrongly."""
    diarization = result.diarization
    strays = result.plan.cancelled if diarization.may_have_dropped_voice else ()
    return [
        *(
            Moment(f"Talk that {words}", start, stop, advice=_DISPUTED)
            for start, stop, words in diarization.disputed
        ),
        *(
            Moment("A stray sound that was taken out of the tracks", start, stop, advice=_STRAY)
            for start, stop in (max(s.speaks, key=np.ptp) for s in strays if len(s.speaks))
        ),
        *(
            Moment("Who is who is a guess from here", s["start"], s["start"], advice=_GUESSED)
            for s in result.scenes
            if s["guessed"]
        ),
    ]


def faults_of(result: Result, *, repaired: bool) -> list[Moment]:
    """Return the damage that was repaired, or the damage that was not, the longest first."""
    faults = (fault for fault in result.recording.findings if not fault.is_stray)
    moments = (
        _moment(fault, start, stop, result.microphones)
        for fault in faults
        if fault.is_repaired == repaired
        for start, stop in fault.parts or [(fault.start, fault.stop)]
    )
    return sorted(moments, key=lambda moment: moment.start - moment.stop)


def _moment(fault: Finding, start: float, stop: float, microphones: list[int]) -> Moment:
    state = "repaired" if fault.is_repaired else "not repaired"
    return Moment(
        f"Damage on microphone {fault.channel + 1}: {fault.plain()['kind']}, {state}",
        start,
        stop,
        tuple(n for n, number in enumerate(microphones) if number == fault.channel + 1),
        advice=_FAULT_ADVICE[fault.kind],
        microphone=fault.channel,
    )
