"""Compiled loops: arrays in, arrays out, no labels and no bounds checks.

Most kernels walk *cells*, the rows of a risk table, sorted by stratum and then time:

    time     int64    the time, or the bits of a float time, which sort the same way
    tag      int32    4 * group + kind, where kind is CENSORED, EVENT or ENTRY
    amount   float64  how many records (or how much weight); an empty array means one each
    starts   int64    stratum s is cells starts[s]:starts[s + 1], and is never empty

They walk backwards in time, so a risk set starts empty, grows at each exit and shrinks at each
entry. Once all the cells of a time are in, it is the risk set on (entry, time].
"""

CENSORED, EVENT, ENTRY = 0, 1, 2
