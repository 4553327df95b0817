"""The declarations that go with a report."""

from .parameters import FileOutput, Result

REPORT = FileOutput(
    "REPORT",
    "Report",
    "One HTML file with a verdict, maps and plots. It needs no other file.",
    filter="HTML files (*.html)",
    optional=True,
)
EXPECTED_ERROR = Result("EXPECTED_ERROR", "RMS error of a replaced sample, in the output's units")
