"""The sound before separation: its survey, channels and excerpts. It knows no sources."""
