# For a microphone before each talker: every track without the others, in the same order.
#
# Keys that are left out are those of `cbss config default`.
version: 1
close: true
ref_mic: own
refine: true
