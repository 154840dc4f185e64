import numpy as np
import pytest

from cbss.methods.spatial.beamformer import wmpdr
from tests.support import noise


def two_talkers(size, seed, frames=300, bins=5, *, overlap=True):
    """Return a spectrogram, the talkers' images in it, and their true masks."""
    is_on = noise(2, frames, bins, seed=seed).real > 0
    is_on[1] &= overlap | ~is_on[0]
    images = noise(size, 2, 1, bins, seed=seed + 1) * noise(2, frames, bins, seed=seed + 2) * is_on
    powers = (np.abs(images) ** 2).sum(axis=0)
    mixture = images.sum(axis=1) + 0.01 * noise(size, frames, bins, seed=seed + 3)
    return mixture.astype(np.complex64), images, powers / (powers.sum(axis=0) + 1e-3)


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (4, 10), (7, 20)])
def test_it_equals_the_formula_solved_for_each_bin(monkeypatch, size, seed):
    monkeypatch.setattr("cbss.signal.threads._CACHED", 2 * 300 * size**2)
    mixture, _, masks = two_talkers(size, seed)
    counted = noise(2, 300, seed=seed).real > -1
    weights, steering = wmpdr(mixture, masks, counted, [1, 0])
    for talker, f in np.ndindex(2, 5):
        x, mask = mixture[:, counted[talker], f], masks[talker, counted[talker], f]
        powers = (np.abs(mixture[..., f]) ** 2).mean(axis=0)
        variances = mask * powers[counted[talker]] / powers.mean() + 1e-3
        d = mask * x @ x[1 - talker].conj()
        w = np.linalg.solve(x / variances @ x.conj().T, d)
        expected = np.outer(d, w.conj()) / np.vdot(w, d) @ x
        actual = np.outer(steering[:, talker, f], weights[:, talker, f].conj()) @ x
        assert np.linalg.norm(actual - expected) < 0.02 * np.linalg.norm(expected)


def test_a_talker_with_points_of_their_own_passes_undistorted_and_the_other_is_cancelled():
    mixture, images, masks = two_talkers(4, 0, frames=2000, overlap=False)
    weights, steering = wmpdr(mixture, masks, np.ones((2, 2000), bool), [0, 0])
    np.testing.assert_allclose((weights.conj() * steering).sum(axis=0), 1, atol=1e-6)
    made = np.einsum("mkf,nkf,ntf->mktf", steering, weights.conj(), mixture)
    assert np.linalg.norm(made - images) < 0.05 * np.linalg.norm(images)


def test_silence_and_an_empty_mask_give_no_nan():
    mixture, _, masks = two_talkers(3, 0)
    mixture[..., 0], masks[0] = 0, 0
    assert np.isfinite(wmpdr(mixture, masks, np.ones((2, 300), bool), [0, 0])).all()
