import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.optimize import linear_sum_assignment

from cbss.signal.assignment import best_orders
from cbss.signal.matrices import apply_matrices, covariance, hermitian, inverse, multiply
from cbss.signal.outer import outer_products, output_powers, weighted_covariances
from cbss.signal.smoothing import moving_average
from cbss.signal.threads import Threads, split
from cbss.signal.whitening import WHITENINGS, whitening
from tests.support import noise

sizes = pytest.mark.parametrize("size", [2, 3, 5])


@sizes
def test_products_and_inverses_agree_with_numpy(size):
    a, b = noise(7, size, size), noise(7, size, size, seed=1)
    np.testing.assert_allclose(multiply(a, b), a @ b)
    np.testing.assert_allclose(inverse(a), np.linalg.inv(a))


def test_the_covariances_of_many_channels_are_held_once():
    spectrogram = noise(32, 2, 4000).astype(np.complex64)
    tracemalloc.start()
    size, (_, peak) = covariance(spectrogram).nbytes, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.3 * size


def test_a_product_has_the_same_bits_wherever_its_arrays_lie():
    """Equal runs rest on this. NumPy before 2.0.2 rounds otherwise if two arrays touch."""
    factor, product = noise(2, 1024)
    other = noise(1024, seed=1)
    np.multiply(factor, other, out=product)
    np.testing.assert_array_equal(product, factor.copy() * other)


@sizes
def test_a_singular_matrix_gets_its_pseudo_inverse(size):
    ones = np.ones((1, size, size), complex)
    np.testing.assert_allclose(inverse(ones), ones / size**2)


@sizes
def test_packed_products_give_the_plain_powers_and_covariances(size):
    x, rows = noise(size, 11, 300).astype(np.complex64), noise(300, size, size, seed=1)
    weights = np.random.default_rng(0).random((300, size, 11)).astype(np.float32)
    products = outer_products(x)
    powers = np.abs(np.einsum("fnm,mtf->fnt", rows, x)) ** 2
    np.testing.assert_allclose(output_powers(rows, products), powers, rtol=1e-4, atol=1e-4)
    plain = np.einsum("fnt,itf,jtf->ijnf", weights, x, x.conj()) / 11
    np.testing.assert_allclose(weighted_covariances(weights, products), plain, atol=1e-5)


@pytest.mark.parametrize("keep", [2, 3])
@pytest.mark.parametrize("kind", WHITENINGS)
def test_every_whitening_gives_norm_one(kind, keep):
    x = apply_matrices(noise(9, 3, 3), noise(3, 200, 9, seed=1).astype(np.complex64))
    forward, backward = whitening(covariance(x), keep, kind)
    white = apply_matrices(forward, x).transpose(2, 0, 1) / np.sqrt(200)
    values = np.linalg.svd(white, compute_uv=False)
    assert values.max() == pytest.approx(1, abs=1e-4)
    assert (values.min() > 0.999) == (kind in ("zca", "pca"))
    np.testing.assert_allclose(forward @ backward - np.eye(keep), 0, atol=1e-9)


def test_zca_is_hermitian():
    forward, _ = whitening(covariance(noise(3, 20, 4).astype(np.complex64)), 3)
    np.testing.assert_allclose(forward, hermitian(forward), atol=1e-12)


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("width", [1, 3, 9, 15, 21, 101])
def test_the_moving_average_agrees_with_scipy(width, axis):
    values = noise(40, 2, 30).real
    expected = uniform_filter1d(values, width, axis=axis, mode="constant")
    np.testing.assert_allclose(moving_average(values, width, axis), expected, atol=1e-12)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8, 16])
def test_best_orders_are_optimal(size):
    scores = noise(30, size, size).real
    scores[:10] += 9 * np.eye(size)[::-1]
    expected = [linear_sum_assignment(matrix, maximize=True)[1] for matrix in scores]
    np.testing.assert_array_equal(best_orders(scores), expected)


@pytest.mark.parametrize("length", [1, 2, 100, 129, 4097])
def test_pieces_cover_a_range_once(length):
    pieces = split(length, 64)
    assert [n for piece in pieces for n in range(length)[piece]] == list(range(length))


def test_an_error_in_a_helper_thread_reaches_the_caller():
    with Threads(2) as threads, pytest.raises(ZeroDivisionError):
        threads.each(lambda n: 1 / n, [1, 0])
