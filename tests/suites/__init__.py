"""Runs other projects' own tests on the framework's session and on the drop-in: ``make suites``.

It needs only the standard library. What it downloads and writes is in ``.suites/``. The modules in
``harness/`` run inside the other projects' test processes.
"""
