"""The steps of a retrieval, which `workflows.retrieve` calls in order."""
