-- Mailboxes that stay in an adopted Asterisk's own files, and contexts named like domains.

ALTER DOMAIN vmgate.mailbox_context DROP CONSTRAINT mailbox_context_must_be_letters_digits_dashes_or_underscores;
ALTER DOMAIN vmgate.mailbox_context ADD CONSTRAINT mailbox_context_must_be_letters_digits_dots_or_dashes
  CHECK (VALUE ~ '^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$');

ALTER TABLE vmgate.users ADD mailbox_in_pbx boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN vmgate.users.mailbox_in_pbx IS
  'Asterisk defines this mailbox in its own files, so vmgate does not offer it through realtime. "vmgate adopt" sets it.';

CREATE OR REPLACE VIEW vmgate.asterisk_mailboxes AS
SELECT
  id::text AS uniqueid,
  mailbox_context::text AS context,
  extension AS mailbox,
  '-managed-by-vmgate'::text AS password,
  vmgate._realtime_text(btrim(first_name || ' ' || last_name)) AS fullname,
  vmgate._realtime_text(concat_ws('|', email, id || '@' || (SELECT imap_copy_domain FROM vmgate.settings))) AS email,
  vmgate._realtime_text(pager) AS pager,
  vmgate._realtime_text(concat_ws('|', nullif(mailbox_options, ''), 'dialout=', 'callback=')) AS options,
  substring(mailbox_options FROM '(?:^|\|)hidefromdir=([^|]*)') AS hidefromdir,
  (SELECT string_agg(vmgate._realtime_text(found[1]), ';') FROM regexp_matches(mailbox_options, '(?:^|\|)alias=([^|]*)', 'g') AS found) AS alias
FROM vmgate.users WHERE extension IS NOT NULL AND NOT mailbox_in_pbx;
