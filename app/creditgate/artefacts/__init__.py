"""Quick calculations, stored with their inputs, to be listed, read, downloaded and drawn."""
