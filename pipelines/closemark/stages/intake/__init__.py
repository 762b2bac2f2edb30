"""Getting vendors' files and operators' decisions into the input store."""
