"""A call's columns and options, as one typed value that is checked once."""

from fastsurv._request.request import RUN_OPTIONS, CompetingOptions, Options, Request, check_run

__all__ = ["RUN_OPTIONS", "CompetingOptions", "Options", "Request", "check_run"]
