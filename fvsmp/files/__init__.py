"""What fvsmp reads and writes: case files, other tools' models, result files and tables."""
