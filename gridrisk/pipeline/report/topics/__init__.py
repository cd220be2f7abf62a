"""What a report says of each subject. Each function gives nothing if the folder lacks its tables."""
