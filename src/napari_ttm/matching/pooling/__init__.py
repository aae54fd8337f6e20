"""A data set as one experiment: one calibration, one decision and one average."""
