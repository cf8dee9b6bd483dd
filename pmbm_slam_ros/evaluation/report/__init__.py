"""`report.html`: one page that explains a run. `page.py` is the way in."""
