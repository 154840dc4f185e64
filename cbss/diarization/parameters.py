"""Every threshold by which turns are decided, with its reason."""

# Points

# Times the noise floor. Noise itself passes this at one point in 400.
ABOVE_NOISE = 6.0
# Times the mean of the frames before. A room's echo falls below it within two frames.
NOT_DYING = 0.7
# The share of the band that is fresh in a frame with a word in it.
SOUNDING = 0.05
# How well a comb fits the spectrum of a vowel. Breaths, knocks and clatter stay below.
VOICED = 0.2

# People

# The share of a frame's fresh points by which a place leads it. Only those frames describe it.
LEADING = 0.6
# A talker says at least one word on their own: so many voiced frames, and so many leading ones
# within 1.5 s. Less is a cough, an overlap, or one vowel of somebody else.
FEWEST_VOICED, FEWEST_IN_A_ROW = 15, 20
# The log odds that two are one person are the greater of two sums over `people.evidence`: that
# they are at one place, or that one has moved. scripts/fit_diarization.py fits the first, but for
# `beyond_sway`, which is for heads so still that a small difference tells two apart.
ONE_PLACE = {
    "always": 4.62,
    "nearest_places": -11.31,
    "colours": -3.38,
    "pitches": -0.56,
    "unsteadiness": 1.3,
    "beyond_sway": -12.0,
    "handovers": -2.6,
    "mingled": -3.18,
}
MOVED = {"always": -0.5, "colours": -5, "pitches": -3, "size": 1, "handovers": -1.5, "within": -4}
# What it takes to overrule the number of talkers that the user gave. Joining two people is worse
# than leaving one in two files.
ODDS_FOR_FEWER, ODDS_FOR_MORE = 10.0, -2.5
# The number of close microphones says less. Their owners stay below −3, and the postures of a host
# who talks throughout above 2.5.
ODDS_FOR_IDLE = 2.0
# Only two with these odds are joined for good. The rest is decided anew with each minute.
SURELY_ONE = 4.0
# The evidence of colours and pitches together by which a close microphone is said to have two
# voices. The parts of one talker stay below 1.5.
TWO_VOICES = 2.0
# A decision at log odds nearer to zero than this makes the count doubtful.
DOUBTFUL = 2.0
# Who is this much louder at one close microphone than at any other owns it. Two who own the same
# are more likely one person by these log odds, and two who own different ones less.
OWNER_DB, OWNER_ODDS = 3.0, 4.0

# Speaking

# A talker is told from the others in a frame if they hold this share of its fresh points.
HELD = 0.1
# The share of another's points that a silent talker gets by chance.
CHANCE = 0.15
# For a turn that is labelled, and for one whose sound is only kept: the share of the band that
# it must reach, and down to how many dB below the talker's loud frames it goes on.
SURE, UNSURE = (0.07, -30), (0.015, -40)
# A word of somebody who is never heard alone: this share of the band is so many times louder
# than usual at their close microphone, beside the others.
MURMUR, FAVOURED = 0.02, 20
# Frames that a turn is followed across, as in a stop consonant.
BRIDGE = 3
# Seconds. A longer pause ends a turn.
LONGEST_PAUSE = 0.55
# In a conversation, at least this share of the talk has one talker only. Two who both talk
# all the time leave each other up to 0.7.
ALONE = 0.75
ALONE_UP_CLOSE = 0.6  # There the owners of the microphones are known anyway.
# The steadiness of a talker's place, and the share of their talk that is alone, sum to 1.4 or more.
BABBLE = 1.1
# Beside babble that sounds for this share of the time, talkers who are this steady are better off
# with the blind start. Less of it is a scrap of some overlap.
MUCH_BABBLE, STILL_IN_BABBLE = 0.12, 0.85
# Several who all talk at once can pass for one who is restless. The outputs of a blind start tell
# them apart: their syllables correlate by 0.67 or more for one talker, and 0.5 at most for several.
IN_UNISON = 0.59
PLAINLY_ONE = 0.7  # The same after a rough start, at which several give 0.52 at most.

# Movement

# Places of one person that are less alike than this are two seats: for a restless head, and for
# a still one, which are told by these steadinesses.
SAME_SEAT, STEADINESS = (0.05, 0.5), (0.9, 0.97)
# A sound with a steadiness below this has no seat: it is babble from all sides.
DIFFUSE = 0.4
# Frames that must be led from each seat, about three seconds of words, for a change of place.
FEWEST_AT_A_SEAT = 50
