"""The statistics: pure functions of arrays, written once against the array API."""
