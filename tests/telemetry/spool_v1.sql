-- A spool as release 0.1 leaves it. Every later release must deliver it.
PRAGMA journal_mode = WAL;
CREATE TABLE message (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, payload BLOB NOT NULL);
CREATE INDEX message_by_kind ON message (kind, id);
CREATE TABLE tally (dropped INTEGER NOT NULL);
INSERT INTO tally VALUES (7);
INSERT INTO message VALUES (8, 'report', CAST('{"seq":7}' AS BLOB));
INSERT INTO message VALUES (9, 'event', CAST('{"seq":0}' AS BLOB));
PRAGMA user_version = 1;
