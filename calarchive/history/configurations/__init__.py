"""Keep the arcs of each instrument configuration, such as a fibre or a grating angle, in a setup of their own."""
