"""From a file or from arrays to rotation curves that can be fitted."""
