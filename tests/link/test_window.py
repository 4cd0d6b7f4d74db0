from twinpace.link.window import Packet, Window


def test_a_few_breaks_of_the_link_are_not_taken_for_a_limit_below_a_predictions_size():
    window, limits = Window(2_000_000), []
    for _ in range(20):
        window.in_flight[1] = packet = Packet("twin/north/tank/prediction", bytes(2000))
        window.close()
        limits.append(window.max_packet)
    assert limits == [2_000_000] * 19 + [packet.size - 1]
