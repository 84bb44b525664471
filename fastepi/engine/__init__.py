"""Arrays in, arrays out: compiling scalar steps and running them across lanes."""
