import io

import numpy as np
import pytest
from PIL import Image

from gpumse.reporting.plots import png


def test_pillow_reads_back_the_pixels_and_their_density():
    pixels = np.random.default_rng(1).integers(0, 256, (7, 13, 4), np.uint8)
    content = png.encode(pixels, dpi=130)
    Image.open(io.BytesIO(content)).verify()
    image = Image.open(io.BytesIO(content))
    np.testing.assert_array_equal(image, pixels[..., :3])
    assert image.info["dpi"] == pytest.approx((130, 130), abs=0.02)
