"""Numbers and tables as programs and spreadsheets write them."""
