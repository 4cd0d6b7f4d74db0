"""The slow model of a bundle."""

from twinpace.bundle import Bundle
from twinpace.bundle.contents import CALIBRATION
from twinpace.bundle.packing import grouped
from twinpace.slow.equations import Weights
from twinpace.slow.mixing import Scaling
from twinpace.slow.model import SlowModel
from twinpace.slow.network import Network, Reference


def load_slow_model(bundle: Bundle) -> SlowModel:
    """Raises ValueError or KeyError unless every member reproduces its reference vectors and fits the plant."""
    networks, units = [], []
    for member in bundle.manifest.members:
        arrays = bundle.arrays(member.arrays)
        networks.append(Network(bundle.files[member.network]))
        networks[-1].check(reference := grouped("reference", Reference, arrays))
        units.append(grouped("scaling", Scaling, arrays))
        if (reference.u.shape[2], reference.y.shape[2]) != (len(units[-1].u_scale), len(units[-1].y_scale)):
            raise ValueError("a network does not fit its scaling")
    return SlowModel(bundle.plant, networks, units, bundle.arrays(CALIBRATION))


def committees(bundle: Bundle) -> list[Weights]:
    return [grouped("weights", Weights, bundle.arrays(member.arrays)) for member in bundle.manifest.members]
