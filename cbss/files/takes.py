"""Which files of a recorder's card belong together, by their headers and their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cbss.files.broadcast import Slate, slate_of

# What Zoom, Tascam and Sound Devices put after a take's name: for a track, and for a later part.
# A D marks a track's safety copy at a lower gain.
_TRACK = re.compile(
    r"(?P<take>.+)[-_]Tr(ack)?([\d_]+|L_?R|L|R|Mic|Mix)(_?D)?"
    r"|(?P<numbered>.*\d)(_\d\d?(-\d\d?)?|_?S\d\d|_(LR?|R|Mix|MS|XY|BU))",
    re.IGNORECASE,
)
_PART = re.compile(r"(?P<whole>.+)-(?P<number>0\d{3})")
_LEEWAY = 0.1  # Seconds. Some recorders round a time reference to a frame of timecode.
_FULL = 4e8  # Samples. A file with as many may have been split for its size.

Chain = list[Path]  # The consecutive parts of one file.


@dataclass(frozen=True)
class Take:
    """A take's files, or why it cannot be told what they belong to."""

    name: str
    chains: list[Chain]
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class _Candidate:
    path: Path
    slate: Slate

    @property
    def whole(self) -> str:
        """Its name without the number of a part."""
        return part["whole"] if (part := _PART.fullmatch(self.path.stem)) else self.path.stem

    @property
    def take(self) -> str | None:
        """Its name without a track's suffix, if it has one."""
        named = _TRACK.fullmatch(self.whole)
        return named["take"] or named["numbered"] if named else None

    @property
    def track(self) -> object:
        """What the parts of one track have in common."""
        slate, suffix = self.slate, self.whole.removeprefix(self.take or self.whole)
        return suffix if slate.channels == 1 else "", slate.channels, slate.rate, slate.tracks


def gap_between(first: Slate, second: Slate) -> float | None:
    """Return the seconds from one file's end to the next one's start, if both have timecode."""
    if first.start is None or second.start is None:
        return None
    return (second.start - first.start - first.seconds + 43200) % 86400 - 43200  # Over midnight.


def join_doubts(parts: Sequence[tuple[str, Slate]]) -> list[str]:
    """Return warnings of parts, each a name and a slate, that do not follow one another."""
    warnings, (name, slate) = [], parts[0]
    if _part_number(name) > 1 and _Candidate(Path(name), slate).take:
        warnings.append(f"by its name {name} is a later part; is the first one missing?")
    for (one, first), (other, second) in pairwise(parts):
        gap = gap_between(first, second)
        if gap is None or first.start == second.start:  # Some recorders give all parts one time.
            if _part_number(other) > _part_number(one) + 1:
                warnings.append(f"by their names a part is missing between {one} and {other}")
        elif gap < -_LEEWAY:
            early = f"{other} starts before {one} ends"
            warnings.append(f"by its time reference {early}; are the parts out of order?")
        elif gap > _LEEWAY:
            between = f"{gap:.1f} s lie between {one} and {other}"
            warnings.append(f"by their time references {between}; is a part missing?")
    return warnings


def _part_number(name: str) -> int:
    return int(part["number"]) if (part := _PART.fullmatch(Path(name).stem)) else 0


def chains_of(paths: Sequence[Path]) -> list[Chain]:
    """Return the files in their order, with later parts put behind the first."""
    return [[file.path for file in chain] for chain in _chains(paths)]


def takes_of(paths: Sequence[Path]) -> list[Take]:
    """Group a folder's files. Those that nothing tells apart are one take."""
    chains = _chains(paths)
    bases = {chain[0].take for chain in chains}
    groups: dict[object, list[list[_Candidate]]] = {}
    for chain in chains:
        file = chain[0]
        name = file.whole if file.whole in bases else file.take
        if file.slate.channels > 1 and not any(c[0].take == name for c in chains if c is not chain):
            name = None
        moment = file.slate.stamp if file.slate.start is not None else None
        key = file.slate.family or (moment and (moment[:10], file.slate.start)) or name
        groups.setdefault(key, []).append(chain)

    unmarked = groups.pop(None, [])
    marked = _at_one_time(list(groups.values()))
    whole = [group for group in marked if sum(chain[0].slate.channels or 2 for chain in group) > 1]
    if len(whole) < 2:  # Lone tracks are separate recorders, which their sound puts in step.
        return [_take(chains)]
    loose = [*unmarked, *(chain for group in marked if group not in whole for chain in group)]
    doubt = (
        f"cannot be told to belong to any of the {len(whole)} takes in its folder; "
        "name that take's files after --merge, or give it a folder"
    )
    return [
        *map(_take, whole),
        *(Take(c[0].path.stem, [[f.path for f in c]], doubt) for c in loose),
    ]


def _chains(paths: Sequence[Path]) -> list[list[_Candidate]]:
    files = [_Candidate(path, slate_of(path)) for path in paths]
    chains: list[list[_Candidate]] = []
    for file in sorted(files, key=lambda f: (f.path.stem[len(f.whole) :], f.slate.start or 0)):
        if earlier := next((chain for chain in chains if _follows(chain[-1], file)), None):
            earlier.append(file)
        else:
            chains.append([file])
    return sorted(chains, key=lambda chain: files.index(chain[0]))


def _follows(first: _Candidate, second: _Candidate) -> bool:
    is_beside = first.path.parent == second.path.parent
    is_part = is_beside and first.whole == second.whole != second.path.stem
    # A bare number may as well count the microphones, as in mic-0001.
    if is_part and (first.take or first.path.stem == first.whole or first.slate.channels > 1):
        return True
    gap = gap_between(first.slate, second.slate)
    is_next = gap is not None and abs(gap) < min(_LEEWAY, first.slate.seconds / 2)
    # Timecode that runs only while recording makes all takes follow one another.
    slate = first.slate
    is_one = bool(slate.family) or slate.seconds * slate.rate * slate.channels > _FULL
    return is_next and is_one and (first.track, slate.family) == (second.track, second.slate.family)


def _at_one_time(groups: list[list[list[_Candidate]]]) -> list[list[list[_Candidate]]]:
    """Join the groups of several recorders whose timecode says that they ran together."""

    def is_together(a: Slate, b: Slate) -> bool:
        if a.start is None or b.start is None or a.stamp[:10] != b.stamp[:10]:
            return False
        shared = min(a.start + a.seconds, b.start + b.seconds) - max(a.start, b.start)
        return shared > min(a.seconds, b.seconds) / 2

    joined: list[list[list[_Candidate]]] = []
    for group in groups:
        tracks = [chain[0].track for chain in group]
        others = (
            other
            for other in joined
            if is_together(other[0][0].slate, group[0][0].slate) and other[0][0].track not in tracks
        )
        if other := next(others, None):
            other += group
        else:
            joined.append(group)
    return joined


def _take(chains: list[list[_Candidate]]) -> Take:
    first = min((chain[0] for chain in chains), key=lambda file: len(file.whole))
    is_whole = all(chain[0].whole.startswith(first.whole) for chain in chains)
    counts = {len(chain) for chain in chains if chain[0].take == first.take}
    doubt = None
    if first.take and len(counts) > 1:
        doubt = "has tracks that are split into different numbers of parts; is one missing?"
    paths = [[file.path for file in chain] for chain in chains]
    return Take(first.whole if is_whole else first.take or first.whole, paths, doubt)
