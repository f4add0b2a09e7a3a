-- Runs once, on a new volume. "vmgate migrate" then grants the last two roles what they need.
\getenv app_password POSTGRES_PASSWORD
\getenv asterisk_password ASTERISK_DATABASE_PASSWORD
CREATE ROLE vmgate LOGIN PASSWORD :'app_password';
CREATE DATABASE vmgate OWNER vmgate;
CREATE ROLE vmgate_asterisk LOGIN PASSWORD :'asterisk_password';
CREATE ROLE vmgate_helpdesk;

-- The image gave the superuser the password that the app knows. With none, it gets in only from inside its container.
ALTER ROLE postgres PASSWORD NULL;
