"""Files in and out: parameter files, drive folders, results, maps, bags and public data sets."""
