"""One recording in; its sources out.

`learn` cuts a `material` from the recording, learns the `linear` filter and then the `talkers`,
and gives its `verdict`. What it returns is in `applying`.
"""
