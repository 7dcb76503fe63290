"""What all layers know of EEG: epochs, their order in time, and channels' names."""
