"""The self-contained HTML page of `--report`. Needs the extra `report`."""

from probe.lab.page.document import ReportPage

__all__ = ["ReportPage"]
