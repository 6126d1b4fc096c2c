-- Run this once, as PostgreSQL's superuser.
CREATE ROLE calarchive_owner LOGIN;
CREATE ROLE calarchive LOGIN;
CREATE ROLE calarchive_readers;
CREATE DATABASE calibrations OWNER calarchive_owner;
\password calarchive_owner
