"""The checks of the spool, the place for clips and the broker."""

from probe.daemon.delivery_checks.broker import check_broker
from probe.daemon.delivery_checks.evidence import check_clips
from probe.daemon.delivery_checks.spool import check_spool

__all__ = ["check_broker", "check_clips", "check_spool"]
