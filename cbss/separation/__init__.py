"""The `plan` for a recording, and the `separator` that carries it out.

A separator is a list of `stages`, each of which works on a stream. `learning` makes that list from
a plan. Nothing here knows why the plan was chosen.
"""
