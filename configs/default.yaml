# Picks podcast, meeting, linear, instruments or music for each recording, and says why.
#
# Keys that are left out are those of the preset that it picks. `cbss config linear` has them all.
version: 1
choose: true
follow: true # Only where somebody is seen to move.
