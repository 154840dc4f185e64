"""What a fixed linear filter cannot do: separate talkers who move, or outnumber the channels.

Each talker is a class of a `cacgmm`, fitted `blind` or guided by turns (`gss`). The
`model` turns the posteriors into variances for a multichannel `wiener` filter. Arrays of classes
are (bin, class, frame), and covariances are (row, column, class, bin).
"""
