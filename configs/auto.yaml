# Another name for default.
#
# It picks a preset for each recording. `cbss config linear` has all keys.
version: 1
base: default # The preset that the other keys come from.
