"""Tables as others publish them, put in our own layout: their headings, their long tables and their times."""
