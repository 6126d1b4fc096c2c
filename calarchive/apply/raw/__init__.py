"""Extract raw science frames and flats along the traces of their arcs."""
