"""What `calibrate` reads, and what it says beside the fitted values."""
