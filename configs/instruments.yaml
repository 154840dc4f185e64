# For a microphone on each instrument, such as a drum kit: every track with less of the others.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
close: true # One source for each microphone,
ref_mic: own # as that microphone hears it.
instruments: true # Reduce the bleed by powers alone. Of all damage, only clipping is repaired.
