"""Putting messages through an archive."""

from functools import partial

from tests.support.mosquitto import wait_for


def offer(archive, messages, acknowledged):
    for number, message in enumerate(messages):
        archive.take(message, partial(acknowledged.append, number))


def store(archive, messages):
    """Returns when each is acknowledged, in order."""
    acknowledged = []
    offer(archive, messages, acknowledged)
    archive.drain(60)
    assert acknowledged == list(range(len(messages)))


def stored(database, measurement, field, count):
    """VictoriaMetrics shows a new series a little after it accepts it."""
    return wait_for(lambda: len(found := database.points(measurement, field)) >= count and found)
