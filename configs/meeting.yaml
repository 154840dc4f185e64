# For people around one array: find who speaks when, and give each a track.
#
# A track is muted between its talker's turns.
# Keys that are left out are those of `cbss config linear`.
version: 1
sources: detect # Or their number, which may exceed that of the microphones.
ref_mic: auto # The first, but who is far from that gets their nearest.
refine: true
follow: true
iterations: 10 # Of the last stage. With turns to guide it, more gain little.
residual: true # residual.wav has the rest, so that all files sum to the reference microphone.
