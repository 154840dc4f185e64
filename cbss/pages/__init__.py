"""The pages of `--report`: one to listen to for each result, and one that lists a batch."""

REPORT_NAME, INDEX_NAME = "report.html", "index.html"
