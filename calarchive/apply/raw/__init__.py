"""A raw science frame: its dark, its arcs' traces, its extraction and its blaze."""
