"""The map outside the filter: stored landmarks, where they were heard, and walls."""
