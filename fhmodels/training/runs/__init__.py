"""Run folders: their config, files, resuming and sweeps."""
