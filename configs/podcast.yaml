# For a microphone in front of each talker: each track with only its own talker.
#
# A track is muted between its talker's turns.
# Keys that are left out are those of `cbss config linear`.
version: 1
close: true # One source for each microphone,
ref_mic: own # as that microphone hears it.
refine: true # false is linear, and leaves more bleed.
follow: true
