"""Damage that real recordings have, and its repair.

A new kind is one file with an `Inspector`, one entry here, and its words in `findings.py`.
"""

from cbss.recording.damage.bangs import Bangs
from cbss.recording.damage.base import Inspector
from cbss.recording.damage.bursts import Bursts
from cbss.recording.damage.clipping import Clipping
from cbss.recording.damage.dropouts import Dropouts
from cbss.recording.damage.gain import Gain
from cbss.recording.damage.hum import Hum
from cbss.recording.damage.slips import Slips
from cbss.recording.damage.strays import Strays

# In the order of their repairs. The first says which channels the others report on.
INSPECTORS: tuple[type[Inspector], ...] = (
    Strays,
    Slips,
    Clipping,
    Hum,
    Gain,
    Dropouts,
    Bursts,
    Bangs,
)
