"""Matplotlib drawings, shared by `tsgctrl.plot` and the reports."""
