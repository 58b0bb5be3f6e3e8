"""The file formats. Each reads into the model and writes out of it; none knows another."""
