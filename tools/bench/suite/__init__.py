"""What tools/benchmark runs. To add a measurement: a module with a Section, listed in sections."""
