"""Speed, measured as ratios within one run and with the accuracy reached."""
