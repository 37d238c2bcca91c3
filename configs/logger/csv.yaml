# Lightning's CSVLogger, in RUN/logs.
name: csv
