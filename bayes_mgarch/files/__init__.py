"""Files in and out: users' own data, and saved fits."""
