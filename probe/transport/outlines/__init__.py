"""What can be known of scrambled video: only packet headers and adaptation fields are clear.

| Module | Gives |
| --- | --- |
| `outliner` | Each PES packet's size, flag and losses |
| `cadence` | How fast those come, and so how many an outage took |
| `pictures` | The pictures that were sent, with those whose start was lost |
| `rates` | The frame rate and the bit rate |
| `roles` | Which of them are entry pictures, and which are references |
"""
