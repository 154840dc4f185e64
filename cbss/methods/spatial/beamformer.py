"""The weighted minimum power distortionless response (wMPDR) beamformer.

It is the minimum variance distortionless response (MVDR) beamformer for a talker whose variance
changes from frame to frame. After WPE it makes the convolutional beamformer of Nakatani and
Kinoshita (2019), as Boeddeker and others (2020) factorise it.
"""

import numpy as np

from cbss.signal import Array, Spectrogram, power
from cbss.signal.elimination import factorise, solve
from cbss.signal.outer import outer_products, weighted_covariances
from cbss.signal.threads import cached

_FLOOR = 1e-3  # Of a bin's mean power: the least variance that a talker is given.
_LOADING = 1e-6


def wmpdr(
    channels: Spectrogram, masks: Array, counted: Array, references: list[int]
) -> tuple[Array, Array]:
    """Return each talker's weights w and steering vector d, both (channel, talker, bin).

    wᴴx is the talker's sound, and d times that is how each channel hears it. Under wᴴd = 1, the
    weights minimise Σ |wᴴx|² / variance.

    Args:
        channels: The spectrogram x.
        masks: Each talker's share of each point's power, (talker, frame, bin).
        counted: Which frames each talker's sums are taken over, (talker, frame).
        references: Each talker's channel. Its column of their covariance is the steering vector.
    """
    size, frames, bins = channels.shape
    powers = power(channels).mean(axis=0)
    powers /= powers.mean(axis=0) + 1e-30
    frames_in = counted[..., None]
    weights = np.concatenate([masks * frames_in, frames_in / (masks * powers + _FLOOR)])
    weights = np.ascontiguousarray(weights.transpose(2, 0, 1), np.float32)
    pieces = ((weights[cut], channels[..., cut]) for cut in cached(bins, size**2 * frames))
    sums = [weighted_covariances(own, outer_products(points)) for own, points in pieces]
    own, weighted = np.split(np.concatenate(sums, axis=3), 2, axis=2)

    steering = own[:, references, range(len(references))]
    diagonal = np.einsum("ii...->i...", weighted)
    diagonal += _LOADING * diagonal.real.sum(axis=0) + 1e-30
    solved = solve(factorise(weighted), steering)
    return solved / ((steering.conj() * solved).real.sum(axis=0) + 1e-300), steering
