"""The parts of scripts/bench and scripts/soak. docs/benchmark.md gives the method."""
