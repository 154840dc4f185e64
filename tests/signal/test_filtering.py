import numpy as np
import pytest

from cbss.signal import filtering
from cbss.signal.filtering import effective_response, filter_stream
from cbss.signal.matrices import apply_matrices
from cbss.signal.stft import TightStft
from cbss.signal.streams import rechunk
from tests.support import noise


@pytest.mark.parametrize("seed", range(15))
def test_streaming_equals_filtering_in_memory(seed, monkeypatch):
    monkeypatch.setattr(filtering, "_STREAM_SAMPLES", 64)
    rng = np.random.default_rng(seed)
    stft = TightStft(48, int(rng.integers(1, 40)))
    signal = rng.normal(size=(3, int(rng.integers(1, 3000)))).astype(np.float32)
    matrices = noise(stft.bins, 2, 3, seed=seed)

    def streamed(block):
        pieces = filter_stream(
            rechunk([signal], block), signal.shape, stft, lambda x: apply_matrices(matrices, x)
        )
        return np.concatenate(list(pieces), axis=1)

    whole = stft.synthesise(apply_matrices(matrices, stft.analyse(signal)), signal.shape[1])
    np.testing.assert_allclose(streamed(97), whole, atol=2e-5)
    np.testing.assert_array_equal(streamed(97), streamed(10**6))


def test_the_effective_response_is_the_mean_measured_impulse_response():
    stft = TightStft(32, 8)
    gains = np.fft.rfft(np.random.default_rng(0).normal(size=32))[:, None, None]
    measured = []
    for place in range(100, 108):
        impulse = np.eye(1, 200, place, dtype=np.float32)
        response = stft.synthesise(apply_matrices(gains, stft.analyse(impulse)), 200)[0]
        measured.append(np.fft.ifftshift(response[place - 32 : place + 32]))
    expected = np.fft.rfft(np.mean(measured, axis=0))
    np.testing.assert_allclose(effective_response(gains, stft, 2)[:, 0, 0], expected, atol=1e-5)
