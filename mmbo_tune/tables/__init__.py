"""Files and storages, read into tables and studies."""
