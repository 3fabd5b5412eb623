"""The check of the place for clips."""

import shutil

from probe.config.records import Config
from probe.daemon.delivery_checks.spool import try_writing
from probe.daemon.evidence.clip_files import SPARED_BYTES
from probe.daemon.verdicts import FAIL, OK, WARN, Outcome


def check_clips(config: Config) -> Outcome:
    if config.clips is None:
        return None
    directory = config.clips.directory
    try:
        free = shutil.disk_usage(try_writing(directory)).free
    except OSError as error:
        remedy = "choose another evidence.directory"
        return FAIL, f"cannot write in {directory}: {error.strerror}; {remedy}"
    if free < SPARED_BYTES + config.clips.memory_mb * 1e6:
        return WARN, f"{directory} has only {free / 1e6:.0f} MB free, so a clip may not be saved"
    return OK, f"up to {config.clips.quota_mb:g} MB in {directory}"
