"""One row of docs/validation.md from the tables of many cases."""

import numpy as np

from validation.comparisons import Agreement


def pooled(quantity, pairs, within, **options):
    """Return the agreement of all `pairs`, which give theirs and ours under the name of a case."""
    for case, (theirs, ours) in pairs.items():
        alone = Agreement(quantity, theirs, ours, within, **options)
        assert not np.isnan(alone.largest), f"{quantity}: {case} differs in its shape or its gaps"
        if not alone.is_met:
            print(f"{quantity}: {case} is {alone.largest:.2g} away")
    theirs, ours = (
        np.concatenate([np.ravel(values) for values in side])
        for side in zip(*pairs.values(), strict=True)
    )
    return Agreement(quantity, theirs, ours, within, **options)
