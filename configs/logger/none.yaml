name: none  # every run has its metrics.csv
