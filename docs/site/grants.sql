-- Run this as calarchive_owner once the tables exist, and again after each upgrade.
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO calarchive;
GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO calarchive;
REVOKE INSERT, UPDATE, DELETE ON tokens, alembic_version FROM calarchive;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO calarchive_readers;
