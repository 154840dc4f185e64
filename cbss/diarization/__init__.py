"""Who speaks when, found from the recording itself and before any separation.

`finding` reads the recording a minute at a time. In each minute it picks the `points` of fresh
sound, groups them into `places`, joins those into `people` by place, `voices` and the `owners`
of close microphones, and marks their `speaking`. It hands on one `value`.
"""
