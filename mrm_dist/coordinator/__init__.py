"""The loop between a study and its workers."""
