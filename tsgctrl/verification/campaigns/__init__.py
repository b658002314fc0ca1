"""Campaigns: records × intensities × scattered structures, on this machine or on a Dask cluster."""

from .result import Campaign

__all__ = ["Campaign"]
