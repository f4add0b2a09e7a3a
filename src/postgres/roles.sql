-- Runs after every migration. Roles belong to the cluster and are not in a dump, so this is not a migration itself.
--
-- Each database has roles of its own, such as vmgate_helpdesk_DATABASE. The plain names go to the first database on the
-- cluster, and stay wherever they have been granted.
REVOKE ALL ON ALL FUNCTIONS IN SCHEMA vmgate FROM PUBLIC;

DO $$
DECLARE
  here oid := (SELECT oid FROM pg_database WHERE datname = current_database());
  -- A role's name has at most 63 bytes.
  suffix text := CASE WHEN octet_length(current_database()) <= 47 THEN current_database() ELSE md5(current_database()) END;
  plain text;
  wanted text;
  granted_in oid[];
BEGIN
  FOR plain, wanted IN
    SELECT name, name || ending FROM unnest(ARRAY['vmgate_asterisk', 'vmgate_helpdesk']) AS name, unnest(ARRAY['', '_' || suffix]) AS ending
  LOOP
    BEGIN
      IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = wanted) THEN EXECUTE format('CREATE ROLE %I', wanted); END IF;
    EXCEPTION
      WHEN duplicate_object OR unique_violation THEN NULL;
      WHEN insufficient_privilege THEN
        IF wanted = plain THEN
          RAISE WARNING 'This database user may not create roles. If you need %, run "CREATE ROLE %" as a superuser, then "vmgate migrate" again.', plain, plain;
        END IF;
        CONTINUE;
    END;

    granted_in := ARRAY(
      SELECT dbid FROM pg_shdepend JOIN pg_roles r ON r.oid = refobjid
      WHERE rolname = wanted AND deptype = 'a' AND classid = 'pg_namespace'::regclass);
    IF wanted = plain AND granted_in <> '{}' AND here <> ALL (granted_in) THEN
      RAISE WARNING 'The role % serves another database on this cluster. For this one, use %.', plain, quote_ident(plain || '_' || suffix);
      CONTINUE;
    END IF;

    EXECUTE format('GRANT USAGE ON SCHEMA vmgate TO %I', wanted);
    IF plain = 'vmgate_asterisk' THEN
      EXECUTE format('GRANT SELECT ON vmgate.asterisk_mailboxes TO %I', wanted);
      EXECUTE format('GRANT EXECUTE ON FUNCTION vmgate._realtime_text TO %I', wanted);
    ELSE
      EXECUTE format('GRANT SELECT ON vmgate.users, vmgate.alternate_extensions, vmgate.account_status, vmgate.audit_events TO %I', wanted);
      EXECUTE format('GRANT EXECUTE ON FUNCTION vmgate.reset_pin, vmgate.unlock, vmgate.user_id TO %I', wanted);
    END IF;
  END LOOP;
END $$;
