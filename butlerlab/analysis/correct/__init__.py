"""From data as it was recorded to data as it is: thru, resampling and gating."""
