"""Speaker diarization: who speaks when, from the recording alone and with no trained model.

Start at `diarizer`, which has the three steps in a row. All that can be tuned is in `parameters`.
"""
