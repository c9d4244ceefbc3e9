"""What is written from the results: tables, CSV files, the report and MLflow runs."""
