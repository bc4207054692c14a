"""What a study asks for: its file, and the cells and settings that this spells out."""
