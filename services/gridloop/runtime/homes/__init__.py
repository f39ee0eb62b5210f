"""A feeder's homes and devices: their enrolments, their controls, and both as columns."""
