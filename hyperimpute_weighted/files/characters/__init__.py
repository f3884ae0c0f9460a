"""What the formats that are text share: encodings, records, and tokens in lines."""
