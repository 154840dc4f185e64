"""What a linear filter cannot do: part talkers who move, and more of them than there are channels.

Each talker is a class of a spatial `mixture`, whose posteriors steer a `wiener` filter.
Arrays of classes are (bin, class, frame), and covariances (row, column, class, bin).
"""
