"""The files that the product reads and writes.

`documents.py` reads plant files and all other YAML. A ship's log passes through `rows.py` (text),
`table.py` (named columns), `log_files.py` (signals over time) and `logs.py` (a load profile), with
`times.py` reading its times and `log_columns.py` finding which column holds what.
"""
