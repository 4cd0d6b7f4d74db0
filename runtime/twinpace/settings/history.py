"""The ``history`` section of plant.yaml: how files are read and put on the sample grid."""

from twinpace.settings.yaml_file import Settings


class HistorySettings(Settings):
    pass
