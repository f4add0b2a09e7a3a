-- Runs after every migration. Roles belong to the cluster and are not in a dump, so this is not a migration itself.
REVOKE ALL ON ALL FUNCTIONS IN SCHEMA vmgate FROM PUBLIC;

DO $$
DECLARE
  wanted text;
BEGIN
  FOREACH wanted IN ARRAY ARRAY['vmgate_asterisk', 'vmgate_helpdesk'] LOOP
    CONTINUE WHEN to_regrole(wanted) IS NOT NULL;
    BEGIN
      EXECUTE format('CREATE ROLE %I', wanted);
    EXCEPTION
      WHEN duplicate_object OR unique_violation THEN NULL;
      WHEN insufficient_privilege THEN
        RAISE WARNING 'This database user may not create roles. As a superuser run "CREATE ROLE %", then "vmgate migrate" again.', wanted;
    END;
  END LOOP;

  IF to_regrole('vmgate_asterisk') IS NOT NULL THEN
    GRANT USAGE ON SCHEMA vmgate TO vmgate_asterisk;
    GRANT SELECT ON vmgate.asterisk_mailboxes TO vmgate_asterisk;
    GRANT EXECUTE ON FUNCTION vmgate._realtime_text TO vmgate_asterisk;
  END IF;

  IF to_regrole('vmgate_helpdesk') IS NOT NULL THEN
    GRANT USAGE ON SCHEMA vmgate TO vmgate_helpdesk;
    GRANT SELECT ON vmgate.users, vmgate.alternate_extensions, vmgate.account_status, vmgate.audit_events TO vmgate_helpdesk;
    GRANT EXECUTE ON FUNCTION vmgate.reset_pin, vmgate.unlock, vmgate.user_id TO vmgate_helpdesk;
  END IF;
END $$;
