"""The slow model of a bundle. This is where a member's files meet the class that runs them."""

from twinpace.bundle import Bundle
from twinpace.slow.ensemble import SlowModel
from twinpace.slow.gru.member import GruMember
from twinpace.slow.member import Member


def load_members(bundle: Bundle) -> list[Member]:
    return [GruMember.load(bundle.files[own.network], bundle.arrays(own.arrays)) for own in bundle.manifest.members]


def load_slow_model(bundle: Bundle) -> SlowModel:
    """Raises ValueError or KeyError unless every member reproduces its reference vectors and fits the plant."""
    return SlowModel(bundle.plant, load_members(bundle), bundle.calibration())
