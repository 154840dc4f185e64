"""What is wrong with a recording, and the one place that puts it into words."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cbss.wording import counted

_MOST_LINES = 3  # Of one kind. More are summed up.

# For each kind: what one finding says, what several say, and what was done about it.
_LEFT_OUT = "the voices are not separated there, so cut that span if it disturbs"
_NEAREST = "what its talker said there is on the nearest track"
_AS_RECORDED = "no repair helped, so it was left as recorded"
_DECLIPPED = "the peaks were repaired"
_RESTORED, _REALIGNED = "the gain was evened out", "the channels were put back in step"
_WORDS = {
    "clipping": ("clips {when}, in {amount:.2g} % of all its samples", "clip", _DECLIPPED),
    "gain": ("changes its gain by {amount:+.1f} dB {when}", "change gain", _RESTORED),
    "varying gain": ("varies in gain by {amount:.0f} dB {when}", "vary in gain", _RESTORED),
    "lost samples": ("loses {amount:.0f} samples {when}", "lose samples", _REALIGNED),
    "extra samples": ("gains {amount:.0f} samples {when}", "gain samples", _REALIGNED),
    "spike": ("has a corrupt sample {when}", "have corrupt samples", "it was interpolated"),
    "hum": ("hums at {amount:.0f} Hz {when}", "hum", "the hum was removed"),
    "knock": ("is knocked {when}", "are knocked", _LEFT_OUT),
    "bang": ("hears a bang {when}", "hear a bang", _LEFT_OUT),
    "wind": ("has wind noise {when}", "have wind noise", _LEFT_OUT),
    "dropout": ("drops out {when}", "drop out", _LEFT_OUT),
    "not running": ("was not recording {when}", "were not recording", _LEFT_OUT),
    "stopped": ("was not recording {when}", "were not recording", _NEAREST),
}
STRAYS = {
    "hiss": "is steady noise that no other channel hears",
    "timecode": "holds timecode",
    "mix": "is a mix of the other channels",
}
SLIPS = {"lost samples": 1, "extra samples": -1}  # With the sign of their repair.
ABSENT = ("dropout", "not running")
# Compressors, gates, mute buttons, plosives and drums do this to close microphones.
BY_DESIGN = ("varying gain", "dropout", "knock")
BURSTS = ("knock", "wind")
SPOILING = (*BURSTS, *ABSENT, "bang")
LONGEST_BREATH = 1.5  # Seconds. Up close, a breath sounds like a gust of wind.


@dataclass(frozen=True)
class Finding:
    """One fault: its kind, its channel counted from 0, its span in seconds, and its size."""

    kind: str
    channel: int
    start: float
    stop: float
    amount: float = 0.0
    parts: tuple[tuple[float, float], ...] = ()  # Where it is, if not all through its span.
    is_left: bool = False  # Its repair did not help, so it stays as it was recorded.

    @property
    def is_repaired(self) -> bool:
        """Whether cbss mends this fault. Otherwise it can at most work around it."""
        return self.remedy not in (_LEFT_OUT, _NEAREST, _AS_RECORDED)

    @property
    def remedy(self) -> str:
        """What was done about it."""
        return _AS_RECORDED if self.is_left else _WORDS[self.kind][2]

    @property
    def is_stray(self) -> bool:
        """Whether the finding says that its channel is not a microphone."""
        return self.kind in STRAYS

    def plain(self) -> dict[str, object]:
        """Return it as the log and the API give it."""
        numbers = {"start": self.start, "stop": self.stop, "amount": self.amount}
        rounded = {key: round(float(value), 3) for key, value in numbers.items()}
        kind = "not running" if self.kind == "stopped" else self.kind  # Only the remedy differs.
        return {"kind": kind, "channel": int(self.channel) + 1, **rounded}


def describe(findings: Iterable[Finding]) -> list[str]:
    """Return a line for each finding, or one for many of a kind."""
    by_kind = defaultdict(list)
    for finding in sorted(findings, key=lambda finding: (finding.start, finding.channel)):
        if not finding.is_stray:  # `ChannelRoles.warnings` reports those.
            by_kind[finding.kind, finding.remedy].append(finding)
    lines = []
    for (kind, remedy), alike in by_kind.items():
        if len(alike) > _MOST_LINES:
            lines.append(_summary(alike))
        else:
            one = _WORDS[kind][0]
            said = (one.format(when=when(f.start, f.stop), amount=f.amount) for f in alike)
            named = zip(alike, said, strict=True)
            lines += [f"microphone {f.channel + 1} {text}; {remedy}" for f, text in named]
    return lines


def clock(seconds: float) -> str:
    """Return a time as people read it in an editor: 4.8, or 1:02:04.8."""
    minutes, rest = divmod(round(seconds, 1), 60)
    hours = f"{minutes // 60:.0f}:{minutes % 60:02.0f}" if minutes >= 60 else f"{minutes:.0f}"
    return f"{hours}:{rest:04.1f}" if minutes else f"{rest:.1f}"


def moments(times: Sequence[float]) -> str:
    """Return the first few of some times, and how many more there are."""
    named = ", ".join(
        f"{clock(time)} s" if time < 59.95 else clock(time) for time in times[:_MOST_LINES]
    )
    more = len(times) - _MOST_LINES
    return f"{named} and {counted(more, 'more time')}" if more > 0 else named


def when(first: float, last: float) -> str:
    """Return a span in words: `at 4.8 s`, or `from 4.8 to 6.3 s`."""
    start, stop = clock(first), clock(last)
    unit = "" if ":" in stop else " s"
    return f"at {start}{unit}" if start == stop else f"from {start} to {stop}{unit}"


def _summary(alike: list[Finding]) -> str:
    (one, several, _), remedy = _WORDS[alike[0].kind], alike[0].remedy
    channels = sorted({finding.channel + 1 for finding in alike})
    times = list(dict.fromkeys(when(finding.start, finding.stop) for finding in alike))
    named = ", ".join(times[: _MOST_LINES - 1])
    if more := times[_MOST_LINES - 1 :]:
        named += f" and {counted(len(more), 'more time')} (see the log)"
    if len(channels) > 1:
        return f"microphones {', '.join(map(str, channels))} {several} {named}; {remedy}"
    verb = " ".join([one.split()[0], *several.split()[1:]])
    return f"microphone {channels[0]} {verb} {named}; {remedy}"
