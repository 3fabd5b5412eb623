"""The self-contained HTML page of `--report`. Needs the extra `report`."""

from probe.report.page.document import ReportPage

__all__ = ["ReportPage"]
