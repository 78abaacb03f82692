"""Study files, the wiring of circuit, noise, codes and flow, workers, and stored results."""
