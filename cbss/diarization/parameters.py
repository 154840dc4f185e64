"""Every parameter of the diarization, with its unit and its reason. A frame lasts 32 ms."""

# Features

LOWEST_HERTZ = 90  # Below this there is rumble, which has no direction.
ENOUGH_BINS = 100  # A spectrum with twice as many bins is thinned to every other one.
MOST_DIMENSIONS = 6  # A larger array is reduced to this many principal components.
# A point holds speech at this many times the noise floor. Noise passes at one point in 400.
SPEECH_SNR = 6.0
# A point is an onset if it has this share of the recent mean power. Reverberation falls below
# that within two frames. The mean decays by MEMORY a frame, over MEMORY_FRAMES.
ONSET_RATIO, MEMORY, MEMORY_FRAMES = 0.7, 0.7, 8
LEVEL_CUE = 0.5  # The weight of the level difference between microphones, beside 1 for the phase.
MUTED_POWER = 3e-3  # Beside the loudest. A microphone below it, and at its floor, is muted or dead,
MUTED_BLEED = 0.15  # and is given this share of the power of the others.
DEAD_FRAMES = (31, 125)  # To judge a microphone dead: a short mute, and more than soft words last.
SOUNDING = 0.05  # The share of the band that has onsets in a frame with a word in it.
SYLLABLE_FRAMES = 6  # So many frames in a row tell no more about a place or a voice than one.

# Spatial clusters

CLUSTERS = 12  # The most of one speaker, and of one section unless that has over six talkers.
SYLLABLES_PER_CLUSTER = 5  # A section with little talk gets fewer clusters.
FIRST_SHARE = 0.05  # Of each onset, that every class has at the start of EM.
FEW_POINTS = 3  # A bin with this many points counts half.
# A cluster leads a frame if it has this share of the onsets. Only those frames describe it.
LEADING = 0.6

# Directions

SWAY = 0.1  # Radians. A seated talker's direction varies by so much.
SMALLEST_ARRAY = 0.75  # In the unit of a delay: 5 cm of path. Shorter delays tell little.

# Voices

MEL_BANDS, MFCCS = 24, 14
SOFTEST_VOICE = 0.01  # Of a track's loud frames, in power. Softer ones do not describe its voice.

# Speakers

WORD_FRAMES, PHRASE_FRAMES = 15, 48
# A talker has a word's voiced frames, and leads so many frames within a phrase. Less is a cough,
# an overlap, or one vowel of somebody else.
FEWEST_IN_A_PHRASE = 20
RECENT_FRAMES = 4000  # A speaker's latest two minutes of talk tell how they take turns.
HANDOVER_FRAMES = 2800  # The stretch in which changes from one speaker to another are counted.
# The log odds that two clusters are one person are the greater of two weighted sums over
# `speakers.evidence`: that they are at one place, or that the person has moved.
# scripts/fit_diarization.py fits both, except for the weights of `handovers`. Those were chosen by
# the counts of whole recordings: at a small array, little else parts two like voices.
ONE_PLACE = {
    "always": 1.5,
    "nearest_places": -11.05,
    "near_and_steady": -2.04,
    "directions": -0.74,
    "mfccs": -1.38,
    "pitches": -0.62,
    "unsteadiness": 1.8,
    "size": 1.38,
    "handovers": -2.6,
}
MOVED = {
    "always": -11.0,
    "mfccs": -1.25,
    "pitches": -1.13,
    "size": 2.5,
    "within": -5.17,
    "handovers": -2.0,
}
# The log odds that it takes to end with fewer talkers than the user gave, or with more. Joining
# two people is worse than leaving one person in two files.
ODDS_FOR_FEWER, ODDS_FOR_MORE = 10.0, -2.5
# The number of close microphones says less than a user's count: one of them may be idle, and two
# postures of a host who talks throughout must not be parted to fill it.
ODDS_FOR_IDLE = 2.0
# Without a count, a join needs lower log odds by this times the log of the speakers' size ratio.
# The more somebody talks, the more of their laughs and overlaps could pass for a further person.
ODDS_BY_SIZE = 0.5
# A close microphone has two voices if the evidence of MFCCs and pitch sums to this. Two parts of
# one talker stay below 1.5.
TWO_VOICES = 2.0

# A source is an overlap of others if its class gains under half as much log-likelihood as any of
# theirs, by this margin. Talkers whose seats sound alike gain about 0, and must not be dropped.
OVERLAP_MARGIN = 0.2

# Stray sounds

CHANGE_FRAMES = 4  # The change of the MFCCs is taken over half a syllable.
SOLO_EXPONENT = 4  # On a source's share of the power, so that an overlap counts for little.
RAISED_FLOOR = 2  # A steady sound goes on while the noise floor is this much higher than before it.
USUAL_SPEECH = (1.5, 0.3, 0.8)  # A prior for the three traits. It counts as one frame.
# The log odds that a source is no voice are this weighted sum over `SpeechTraits.evidence`.
# scripts/fit_diarization.py fits it. It is four fifths of that fit, since simulated cases are
# easier to tell apart than real ones.
STRAY = {"always": 5.0, "change": -4.6, "glide": -18.0, "turns": -8.2}

# Activity

CHANCE = 0.08  # The share of another talker's onsets that a silent talker gets by chance,
LEAST_SHARE = 0.013  # and the share of the band that they get from the noise.
FAINT = 0.001  # Of a talker's loud frames, in power. A frame so faint counts half.
# In log odds: what it costs to begin or end a turn, and to go on with one through a silent frame.
# So a turn bridges a silence of up to 0.7 s. The last is added where others fill the band.
SWITCH_COST, PAUSE_COST, FILLED_PAUSE_COST = 2.6, 0.23, 0.46
UNSURE = 1.8  # With log odds down to minus this, a sound gets no label, but is kept.
# A backchannel ("mm", "yes") of somebody who is never heard alone: this share of the band is so
# many times louder than usual at their close microphone, relative to the other microphones.
BACKCHANNEL_SHARE, BACKCHANNEL_RATIO = 0.02, 20
# Seconds around a turn that belong to it: a soft first sound, a soft last one, and reverberation.
BEFORE, AFTER, REVERBERATION = 0.08, 0.12, 0.32
# A talker's activity, from 0 to 1, in an unsure turn and in the reverberation after any turn.
UNSURE_ACTIVITY, REVERBERANT_ACTIVITY = 0.3, 0.05

# Confidence

DOUBTFUL = 2.0  # A decision at log odds nearer to zero than this makes the count doubtful.
# Seconds for which people who take turns typically talk alone at a time. Those who all talk at
# once leave each other gaps of about a second.
SOLO_SECONDS = 1.5
ENOUGH_SECONDS = 4  # Of a talker alone in all, to know where they are.
SETTLED_SECONDS = 12  # Of overlapping talk. With less, blind separation beats guided.
PERSISTENCE_LAGS, PERSISTENCE_SECTIONS = range(7, 16, 2), 3  # Frames, and the first sections.
# Onsets that far apart are so alike, beside neighbours, where several talk and where one does.
LIKENESS = (0.8, 1.0)
# The persistence from which unclear turns guide: anybody's, and those of several who are seated.
PERSISTENT = (0.5, 0.28)
SEATED = 0.65  # Below this steadiness somebody walks about, and unclear turns are mostly wrong.
PLAIN_SHARE = 0.2  # If talk fills less of the band, the noise may hide a talker, and none counts.

# Given turns

IMPLAUSIBLE_TURN = 100  # Seconds. If the typical turn is longer, its times may be in another unit.
PLAIN_DISAGREEMENT = 0.6  # Seconds in a row in which labels and sound must differ for a warning.

# Movement

# Clusters of one person that are less alike than this are two seats: the first value is for a
# restless head and the second for a still one, which have these steadinesses.
SAME_SEAT, STEADINESS = (0.05, 0.5), (0.9, 0.97)
SEAT_FRAMES = 50  # That each seat must lead for a change of place: about three seconds of words.
PURE_RUN = 0.9  # A seat has been left once the other leads this share of the frames around.
SHORTEST_SCENE = 7  # Seconds.
