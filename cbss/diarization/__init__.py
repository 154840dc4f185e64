"""Speaker diarization: who speaks when, from the recording alone and with no trained model.

`diarizer` reads the recording about a minute at a time. In each section it extracts spatial
`features` at the onsets, groups them into `spatial_clusters`, joins those into `speakers` by
place and by `voices`, and marks each speaker's `activity`. The result is a `turns.Diarization`.
All that can be tuned is in `parameters`.
"""
