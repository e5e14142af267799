"""The data of a method for competing risks."""

import numpy as np

from fastsurv._dataset.dataset import Dataset
from fastsurv._errors import InputError, plain_name, warn
from fastsurv._records.choice import TOO_MANY, chosen, shown
from fastsurv._request import Request
from fastsurv._tabulation.table import Table
from fastsurv._types import Array


def competing(request: Request, cause: object) -> tuple[Dataset, Array]:
    """The data with all their causes, and the places of those that ``cause`` names; or of all."""
    data = Dataset(request._replace(cause=None, keeps_causes=True))
    return data, checked_causes(data.table, cause)


def checked_causes(table: Table, cause: object) -> Array:
    if (causes := table.known_causes()).overflows:
        raise InputError(TOO_MANY)
    if not causes.labels:
        raise InputError("no record has an event, so there is no cause to estimate or compare")
    if table.subjects is not None and table.subjects.go_on:
        raise InputError(
            "some subjects have rows after an event, but competing risks are of the first event; "
            "keep each subject's rows up to that one, as with where"
        )
    if causes.set_aside:
        warn(
            f"the table counts {shown(sorted(causes.set_aside, key=str))} as censored, which "
            "overstates the incidence; leave cause out of risk_table, and pass it here"
        )
    elif len(causes.unnamed) > 1:
        warn(
            f"{shown(sorted(causes.unnamed, key=str))} all count as censored. If any is a "
            "competing cause, that overstates the incidence: add it to event_value, and choose "
            "with cause. If none is, name them in censored_value"
        )
    words = [plain_name(label) for label in causes.labels]
    if alike := [
        own for own, word in zip(causes.labels, words, strict=True) if words.count(word) > 1
    ]:
        warn(f"the causes {shown(alike)} differ only in case or spaces, and are kept apart")
    wanted = np.ones(len(causes.labels), bool) if cause is None else chosen(causes.labels, cause)
    return np.flatnonzero(wanted)
