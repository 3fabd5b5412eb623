"""What a decoder still has after it has refused a picture."""

from probe.video.syntax.hevc.references import References


def test_pictures_from_before_a_lost_restart_do_not_wait_to_be_shown():
    references = References(first_order=0)

    def follow(order, *steps):
        used = tuple((step, True) for step in steps)
        return references.follow(order, used, reorder_depth=1, random_access=False)

    assert [follow(0), *(follow(order, -1) for order in range(1, 9))] == [(0, False)] * 9
    assert follow(2) == (0, False)
    # Picture 3 is lost. The decoder refuses 4, but keeps 2, which it has not shown yet.
    assert [follow(4, -1, -2), follow(5, -3)] == [(1, True), (0, False)]
