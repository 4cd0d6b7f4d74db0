"""The learnt model as bundles hold it. Gateways of every release read that form, so it has room for more than is used:
three sets of near weights of which the first counts, and predictions that are no longer blended.
"""

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.fast.default.blend import Blends
from twinpace.fast.default.state import Model

_PLAIN = ("theta", "p", "deviation", "movement")
_NEAR_SETS = 3
# For each stored prediction, the one in use that stands for it.
_STANDS_FOR = {"near": (0, 1, 2, 2, 2), "far": (0, 1, 2, 2, 3, 4)}
_OWN_PLACE = {"near": (0, 1, 2), "far": (0, 1, 3, 4, 5)}


def to_stored(model: Model) -> Arrays:
    arrays = named("model", model, *_PLAIN) | {"model.peak": np.ones(len(model.theta))}
    near = Blends._make(np.repeat(part[:, None], _NEAR_SETS, axis=1) for part in model.near)
    for name, blends in (("near", near), ("far", model.far)):
        places, intervals = list(_STANDS_FOR[name]), blends.intervals
        weights = np.zeros((*intervals.shape, len(places)))
        weights[..., _OWN_PLACE[name]] = blends.weights
        arrays |= {
            f"model.{name}.gram": np.ascontiguousarray(blends.gram[..., places, :][..., places]),
            f"model.{name}.weights": weights,
            f"model.{name}.deviation": np.stack([intervals["short"], intervals["long"]], axis=-1),
            f"model.{name}.multiple": np.ascontiguousarray(intervals["multiple"]),
        }
    return arrays


def from_stored(model: Model, arrays: Arrays) -> None:
    """Fill ``model``. Raises ValueError if the arrays do not fit it."""
    stored = to_stored(model)
    fill(stored, arrays)
    for name, blends, sets in (("near", model.near, 0), ("far", model.far, slice(None))):
        gram, weights, deviation, multiple = (
            stored[f"model.{name}.{part}"][:, sets] for part in ("gram", "weights", "deviation", "multiple")
        )
        blends.gram[:] = gram[..., _OWN_PLACE[name], :][..., _OWN_PLACE[name]]
        blends.weights[:] = weights @ np.eye(len(_OWN_PLACE[name]))[list(_STANDS_FOR[name])]
        blends.intervals["short"], blends.intervals["long"] = np.moveaxis(deviation, -1, 0)
        blends.intervals["multiple"] = multiple
