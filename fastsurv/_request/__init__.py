"""A call's columns and options, as one typed value that is checked once."""

from fastsurv._request.request import RUN_OPTIONS, Options, Request, check_run

__all__ = ["RUN_OPTIONS", "Options", "Request", "check_run"]
