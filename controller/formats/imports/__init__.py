"""Other tools' topology files. Each reader makes a `Sketch`, which is completed in one place."""
