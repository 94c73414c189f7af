"""The report: one HTML page, with its figures inside. Only `render` needs Jinja2."""
