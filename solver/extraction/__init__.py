"""From a raw CCD frame to rows, with no hints. The paper starts after this step."""
