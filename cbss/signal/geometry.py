"""The two windows through which cbss looks at sound, and the bands that matter in speech.

Only the demixing has another window, which the config sets. Counting sources halves the
short one, and declipping doubles the long one.
"""

from cbss.signal.stft import TightStft
from cbss.signal.windows import fast_size

SHORT_SECONDS = 0.064  # Speech is sparsest in frames of this length.
LONG_SECONDS = 0.256  # This holds the early part of a room's echo.
SPEECH_HERTZ = (100, 4000)  # The band that says who speaks. Below it there is rumble and hum.
VOICE_HERTZ = (200, 3000)  # Its middle, where a voice outweighs even a car's rumble.
TREBLE_HERTZ = 8000  # Above it, a room's echo is too short to be worth a model.
ALIKE_BINS = 3  # So many neighbours tell no more than one, since their windows overlap.


def short_stft(rate: float, overlap: int = 2) -> TightStft:
    """Return the transform that shows syllables and harmonics. Filters need an `overlap` of 4."""
    size = fast_size(SHORT_SECONDS * rate)
    return TightStft(size, size // overlap)


def long_stft(rate: float, overlap: int = 2) -> TightStft:
    """Return the transform in which a room acts on each bin alone."""
    return short_stft(rate * LONG_SECONDS / SHORT_SECONDS, overlap)
