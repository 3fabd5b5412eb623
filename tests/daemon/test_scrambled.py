import pytest

from tests.support.rig import VIDEO_PID, Rig, cut


def scrambled(data):
    packets = bytearray(data)
    for at in range(0, len(packets), 188):
        is_video = int.from_bytes(packets[at + 1 : at + 3]) & 0x1FFF == VIDEO_PID
        packets[at + 3] |= 0x80 * is_video
    return bytes(packets)


@pytest.mark.parametrize(("harm", "alarms"), [(bytes, []), (cut, ["low_mos"])])
def test_a_scrambled_service_raises_low_mos_only_with_loss(harm, alarms):
    rig = Rig(lambda _, data: harm(scrambled(data)) if data else data).run(10)
    assert sorted(rig.column("alarm", "event")) == [*alarms, "scrambled"]
    last = rig.sent["report"][-1]
    assert (last["state"], last["mos"], last["mos_overall"]) == ("scrambled", None, None)
    assert last["mos_scrambled"] < 3 if alarms else last["mos_scrambled"] > 4.5
