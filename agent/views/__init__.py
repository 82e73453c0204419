"""All that is put into lines or tables for a person. Nothing here changes a state."""
