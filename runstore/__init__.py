"""What is kept on disk: journals, sealed run files, the catalogue and the job queue."""
