"""Pictures of a run and of a study. Importing any of these loads matplotlib, so do it only to draw."""
