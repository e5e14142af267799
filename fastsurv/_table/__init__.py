"""The risk table: building it, adding it, and the passes over it that methods share."""
