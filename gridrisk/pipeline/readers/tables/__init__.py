"""The second and third layers: columns are checked against the schema, and each table becomes its part of the case."""
