"""Files in and out. Reading goes from formats to the header, cell values and layouts."""
