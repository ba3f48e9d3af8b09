"""What goes into a run's folder: the model's files, and templates filled in with the point."""
