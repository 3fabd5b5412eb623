"""The figures of one receiver and its service, as names and texts."""

from collections.abc import Iterator

from probe.fleet.page.grades import Viewing
from probe.fleet.page.snapshot import NOTABLE_LAG_S
from probe.fleet.page.wording import span
from probe.fleet.rows import UNKNOWN

_FIGURES = (
    ("Transmission score", "{mos:.1f}"),
    ("Transmission score", "~{mos_scrambled:.1f}"),
    ("Coding score", "{mos_coding:.1f}"),
    ("Picture", "{width:.0f} \N{MULTIPLICATION SIGN} {height:.0f}"),
    ("Frame rate", "{fps:.4g} a second"),
    ("Bit rate", "{kbps:,.0f} kbit/s"),
    ("Quantiser", "{qp:.1f}"),
    ("Damaged area", "{damaged_share:.1%}"),
    ("Lost frames", "{lost_frames:,.0f} of {frames:,.0f}"),
    ("The probe's CPU", "{cpu_share:.0%} of a core"),
    ("Spooled messages", "{spool_messages:,.0f}"),
)
"""Each is shown if the latest report has the fields that it names."""


def facts(viewing: Viewing) -> Iterator[tuple[str, str]]:
    row = viewing.row
    if report := viewing.report:
        if report.service_id is not None:
            yield "Service number", str(report.service_id)
        if report.codec:
            yield "Codec", report.codec
        for name, form in _FIGURES:
            try:
                yield name, form.format_map(report.numbers)
            except KeyError:
                continue
        if row.signal != UNKNOWN:
            yield "Signal", row.signal
        if report.intervals > 1:
            yield "Quiet mode", f"{report.intervals} clean intervals in one report"
    yield "Missed reports", f"{row.receiver.missed_reports:,}"
    if abs(lag_s := row.receiver.lag_s) >= NOTABLE_LAG_S:
        yield "Backlog, or clock error", f"{span(abs(lag_s))} {'behind' if lag_s > 0 else 'ahead'}"
