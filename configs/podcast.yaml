# For a microphone before each talker: every track without the others, in the same order.
#
# Keys that are left out are those of `cbss config default`.
version: 1
close: true # One source for each microphone,
ref_mic: own # as that microphone hears it.
refine: true # false is linear, and leaves more bleed.
