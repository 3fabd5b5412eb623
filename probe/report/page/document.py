"""Gathers each service's history, and fills the template with it."""

import base64
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jinja2

from probe import __version__
from probe.quality.mos_table import load_table
from probe.quality.pooling import Pool
from probe.quality.records import FrameScore
from probe.report.overlay import to_jpeg
from probe.report.page.history import History
from probe.report.page.plot import clock_text, plot_history
from probe.runtime.text import printable
from probe.summary import ServiceSummary, Summary
from probe.transport.directory import MAX_SERVICES
from probe.transport.records import Service
from probe.video.picture import FrameMaps

_INDICATORS = (
    ("1.1", "Sync losses", "sync_losses"),
    ("1.2", "Sync byte errors", "sync_byte_errors"),
    ("1.3.a", "PAT errors", "pat_errors"),
    ("1.4", "Continuity errors", "continuity_errors"),
    ("1.5.a", "PMT errors", "pmt_errors"),
    ("1.6", "PID errors", "pid_errors"),
    ("2.1", "Transport errors", "transport_errors"),
    ("2.2", "CRC errors", "crc_errors"),
    ("2.3.a", "PCR repetition errors", "pcr_repetition_errors"),
    ("2.3.b", "PCR discontinuities", "pcr_discontinuity_errors"),
    ("2.5", "PTS errors", "pts_errors"),
    ("2.6", "CAT errors", "cat_errors"),
)
_GRADES = ("bad", "poor", "fair", "good", "excellent")  # ITU-T P.910, absolute category rating


@dataclass(frozen=True, slots=True)
class _Entry:
    title: str
    result: ServiceSummary
    history: History | None
    """None for a service without scores."""


class ReportPage:
    """Give it the MOS table and the pooling that the summary is made with."""

    def __init__(
        self, title: str, mos_table: Path | None = None, pooling: str | None = None
    ) -> None:
        self._title = title
        self._new_pool = partial(Pool, load_table(mos_table), pooling)
        self._histories: dict[tuple[int | None, int | None], History] = {}

    def add(self, service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        """Take a service's next frame, in display order."""
        key = _key(service)
        if key not in self._histories and len(self._histories) < MAX_SERVICES:
            self._histories[key] = History(self._new_pool)
        if key in self._histories:
            self._histories[key].add(score, maps)

    def write(self, path: Path, summary: Summary) -> None:
        for history in self._histories.values():
            history.close_window()
        entries = [self._entry(result) for result in summary.services]
        page = _template().render(
            title=printable(self._title),
            entries=sorted(entries, key=lambda entry: entry.history is None),
            transport=summary.transport,
            pids=summary.pids,
            indicators=_INDICATORS,
            version=__version__,
        )
        path.write_text(page, encoding="utf-8")

    def _entry(self, result: ServiceSummary) -> _Entry:
        service = result.service
        history = self._histories.get(_key(service))
        if service.service_id is None and service.video_pid is None and len(self._histories) == 1:
            (history,) = self._histories.values()  # A container's video has no PID in the summary.
        unnamed = "Video" if service.service_id is None else f"Service {service.service_id}"
        scored = result.scores.mos is not None
        return _Entry(printable(service.name or unnamed), result, history if scored else None)


def _key(service: Service) -> tuple[int | None, int | None]:
    return (None, service.video_pid) if service.service_id is None else (service.service_id, None)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("probe.report.page", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clock=clock_text,
        count="{:,}".format,
        share="{:.1%}".format,
        grade=lambda mos: _GRADES[int(mos - 0.5)],
        wmber=_wmber_text,
        figure=lambda value, form: "\N{EN DASH}" if value is None else format(value, form),
        jpeg=lambda picture: _data_url("image/jpeg", to_jpeg(picture)),
        plot=lambda history: _data_url("image/svg+xml", plot_history(history)),
    )
    return environment.get_template("page.html")


def _wmber_text(wmber: float) -> str:
    """Rounding must not make damage look flawless."""
    return f"{min(wmber, 0.9999) if wmber < 1 else 1:.4f}"


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
