"""What a design must achieve, and the report of what it did."""
