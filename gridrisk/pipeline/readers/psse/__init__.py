"""PSS/E cases, as .raw and .rawx files, and their .con contingency lists."""
