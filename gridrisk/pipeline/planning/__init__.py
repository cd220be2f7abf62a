"""Studies of changed cases: ranking reinforcements, and capacity credit."""
