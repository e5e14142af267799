"""``verify=True``: recomputing a result with ``fastsurv.reference``, outside the method itself."""
