"""What users send ahead of time: inputs such as a price, and forecasts that were made elsewhere."""
