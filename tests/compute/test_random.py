import hashlib

import numpy as np
import pytest
from scipy import stats

from gpumse.compute import Lanes, get_backend
from gpumse.compute.random import PHILOX, stream_number

# The known-answer vectors published with Random123: counter, key, output.
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def philox(backend, counter, key):
    counter = np.array(counter, np.uint32)[:, None]
    return backend.launch(PHILOX, counter=counter, key_low=key[0], key_high=key[1])[0][:, 0]


def lanes(backend, replicates, seed=1, **points):
    return Lanes(backend, {}, points, np.array(replicates), seed)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(backend, counter, key, expected):
    assert philox(backend, counter, key).tolist() == expected


def test_the_address_of_a_draw_is_frozen(backend):
    stream = int.from_bytes(hashlib.sha256(b"recruitment").digest()[:4], "little")
    assert stream_number("recruitment") == stream
    unit = (philox(backend, [12, 2031, 1, stream], [5, 3]) + 0.5) / 2**32
    block = lanes(backend, [12], seed=(3 << 32) + 5)
    np.testing.assert_allclose(block.uniform("recruitment", 2031, 8)[4:, 0], unit, rtol=2e-7)
    radius = np.sqrt(-2 * np.log(unit[2]))
    angle = 2 * np.pi * unit[3]
    np.testing.assert_allclose(
        block.normal("recruitment", 2031, 8)[6:, 0],
        [radius * np.cos(angle), radius * np.sin(angle)],
        atol=1e-14 if backend.precision == 64 else 2e-6,
    )


def test_normals_are_normal_and_independent(backend):
    block = lanes(backend, range(50_000))
    rows = np.vstack([block.normal("a", 1, 5), block.normal("a", 2), block.normal("b", 1)])
    assert stats.kstest(rows.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(rows) - np.eye(7)).max() < 4 / np.sqrt(50_000)


def test_both_precisions_use_the_same_bits():
    double, single = (lanes(get_backend("native", p), range(100_000)) for p in (64, 32))
    np.testing.assert_allclose(single.normal("a", 1, 4), double.normal("a", 1, 4), atol=5e-5)


def test_grid_points_share_draws_and_blocks_do_not_matter(backend):
    whole = lanes(backend, range(40)).normal("a", -3, 3)
    part = lanes(backend, range(7, 10), f=np.array([1, 2])).normal("a", -3, 3)
    np.testing.assert_array_equal(part, np.tile(whole[:, 7:10], 2))


def test_choice_is_uniform_and_in_range(backend):
    counts = np.bincount(lanes(backend, range(30_000)).choice("a", 1, 3))
    assert len(counts) == 3
    assert stats.chisquare(counts).pvalue > 0.01
