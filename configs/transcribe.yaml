# For a meeting that a speech recogniser will transcribe. To listen, take meeting.
#
# The tracks are dry and thin, and do not sound like the reference microphone.
# Keys that are left out are those of `cbss config meeting`.
version: 1
base: meeting
dereverb: true
beamform: true
