-- Runs once, when the database is created. "vmgate migrate" then lets this role read the mailbox view.
\getenv password ASTERISK_DATABASE_PASSWORD
CREATE ROLE vmgate_asterisk LOGIN PASSWORD :'password';
