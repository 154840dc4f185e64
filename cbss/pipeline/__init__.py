"""One recording in; its sources out.

`learn` has the four steps: the recording, its turns, the separation and the `verdict`. The
separation is in `talkers`, which builds on the `linear` filter. What it learns is in `applying`.
"""
