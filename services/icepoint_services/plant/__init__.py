"""The plant's own files: the instrument list and the calibrations."""
