"""A file in, columns with roles out. All guessing about a table is done here."""
