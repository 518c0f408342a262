"""What the commands do with a picture. Each file has the name of its twin for signals."""
