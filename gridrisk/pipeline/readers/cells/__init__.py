"""The first layer: any file or sheet becomes a table of cells, and cells become numbers and times."""
