"""One small file a method. The file name, with hyphens, is the name that `--method` takes."""
