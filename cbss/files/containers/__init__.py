"""What a file really holds, where libsndfile would believe a length or stop at the first part.

Each module cuts one kind of container into `Piece`s that libsndfile reads whole.
"""

from cbss.files.containers import chunked, flac, mp3, ogg
from cbss.files.containers.piece import Bytes, Piece


def pieces_of(data: Bytes) -> list[Piece]:
    """Return the stretches of sound in a file, in order."""
    for find in (chunked.pieces, ogg.pieces, flac.pieces, mp3.pieces):
        if pieces := find(data):
            return pieces
    return [Piece(0, len(data))]
