"""Everything that frmap writes."""
