"""C. Destri, "Cored DARKexp systems with finite size": its `method`, and a `report` on it."""
