"""One recording in, its separated tracks out. `chain` has the five steps in a row."""
