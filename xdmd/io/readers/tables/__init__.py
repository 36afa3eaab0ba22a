"""Tables. Text, workbooks, Parquet and DataFrames each become a `Table`, and share all the rest."""
