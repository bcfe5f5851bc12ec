"""Gets the cells out of a workbook, in a process of its own.

`process.py` starts that process, and `cells.py` is what it runs. `omissions.py` and `xls_errors.py` find what
the library python-calamine leaves out.
"""
