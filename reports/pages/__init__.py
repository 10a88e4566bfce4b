"""Reports as HTML. `render.py` fills in the files of `reports/templates/`."""
