"""The door: a study, a storage or a table becomes one ``History``. Also what we store in one."""
