"""Raw channels in files and bags, read and written one scan at a time."""
