import numpy as np

from tests.plants import PLANT, START
from twinpace.system.paths import folder_name
from twinpace_train.server.gathering import assembled


def test_records_in_any_order_become_recordings_between_two_times():
    def record(first, count):
        return START + 300 * first, np.tile(np.arange(first, first + count, dtype=float)[:, None], 4)

    records = [record(15, 10), record(0, 10), record(5, 7), record(5000, 9), (START, np.ones((9, 3)))]
    recordings = assembled(PLANT, records, START + 300 * 5, START + 300 * 5002)
    np.testing.assert_array_equal(recordings[0].y[:, 0], [*range(5, 12), *[np.nan] * 3, *range(15, 25)])
    assert recordings[1].time.tolist() == [START + 300 * n for n in range(5000, 5003)]


def test_no_name_becomes_a_path_of_its_own_choosing():
    names = ["..", "../x", "a/b", "a\\b", "A/B", ".", "con", "x" * 256, "\0", "Süd"]
    folders = [folder_name(name) for name in names]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert all(folder.replace("-", "").isalnum() and folder.isascii() and len(folder) < 70 for folder in folders)
