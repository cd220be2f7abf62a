"""report.html and exported tables. Both are made from an output folder alone, never from a method's code."""
