# Start here if in doubt. It picks podcast, meeting, instruments or music, and says why.
#
# Keys that are left out are those of the preset that it picks.
version: 1
choose: true # By whether each source has a microphone of its own, and whether notes are held.
follow: true # Only where somebody is seen to move.
