-- Limits on intervals and numbers. A trigger applies them to what is written, as a constraint would also apply them to
-- what is already stored, and so refuse this migration, a restore, and every update of the row.

ALTER TABLE vmgate.authentication_rules DROP CONSTRAINT expires_after_must_be_null_or_1_second_to_100_years;

-- The values in a row of authentication_rules or settings that nobody can mean. Short lockouts and time-outs can be meant.
CREATE FUNCTION vmgate._beyond_limits(written jsonb) RETURNS TABLE (column_name text, fault text, advice text) LANGUAGE sql STABLE AS $$
  SELECT name, format('%s must be %s%s to %s, not %s', name, CASE WHEN may_be_zero THEN '0 or ' END, least_value, most_value,
      CASE WHEN seconds BETWEEN 1 AND 86399 THEN format('%s second%s', seconds, CASE WHEN seconds <> 1 THEN 's' END) ELSE written ->> name END),
    format('Write it as in %s = %L: a number without a unit is seconds.', name,
      CASE WHEN seconds BETWEEN 2 AND 365 THEN round(seconds) || ' days' ELSE example END)
  FROM (VALUES
    ('expires_after', false, '1 day', '100 years', '90 days'),
    ('expiry_warning', true, '1 hour', '10 years', '15 days'),
    ('min_age', true, '1 minute', '1 year', '1 day')
  ) AS limits (name, may_be_zero, least_value, most_value, example), CAST(extract(epoch FROM (written ->> name)::interval) AS float8) AS seconds
  WHERE NOT (may_be_zero AND seconds = 0)
    AND seconds NOT BETWEEN extract(epoch FROM least_value::interval) AND extract(epoch FROM most_value::interval)
  UNION ALL
  SELECT name, format('%s must be 0 to %s, not %s', name, most_value, written ->> name), format('For no limit, write %s = 0.', name)
  FROM (VALUES ('failed_attempts', 1000), ('failures_in_a_row', 10000), ('max_telephony_sessions', 1000), ('max_imap_sessions', 1000))
    AS limits (name, most_value)
  WHERE (written ->> name)::int > most_value
$$;

CREATE FUNCTION vmgate._check_limits() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  wrong record;
BEGIN
  -- A branch takes what its centre has stored, or no lock and no new PIN would reach it.
  IF current_setting('vmgate.interface', true) = 'branch' THEN RETURN NULL; END IF;
  SELECT * INTO wrong FROM vmgate._beyond_limits(to_jsonb(NEW))
  WHERE to_jsonb(NEW) -> column_name IS DISTINCT FROM to_jsonb(OLD) -> column_name;
  IF FOUND THEN RAISE check_violation USING MESSAGE = wrong.fault, HINT = wrong.advice; END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER check_limits AFTER INSERT OR UPDATE ON vmgate.authentication_rules FOR EACH ROW EXECUTE FUNCTION vmgate._check_limits();
CREATE TRIGGER check_limits AFTER UPDATE ON vmgate.settings FOR EACH ROW EXECUTE FUNCTION vmgate._check_limits();

-- It shows pending locks too. A warning that was stored before may be too long to add to a time.
CREATE OR REPLACE VIEW vmgate._credential_status AS
SELECT
  c.user_id, c.kind, c.must_change, expiry.at AS expires_at, lock.until AS locked_until,
  CASE
    WHEN secret.id IS NULL THEN 'not_set'
    WHEN c.locked THEN 'locked_by_administrator'
    WHEN lock.until IS NOT NULL THEN 'locked'
    WHEN c.must_change THEN 'must_change'
    WHEN expiry.at <= now() THEN 'expired'
    WHEN expiry.at <= now() + make_interval(secs => extract(epoch FROM least(r.expiry_warning, '100 years'))) THEN 'expiring'
    ELSE 'ok'
  END AS status
FROM vmgate._credentials c
JOIN vmgate.authentication_rules r ON r.name = c.rule
LEFT JOIN vmgate._secrets secret ON (secret.user_id, secret.kind) = (c.user_id, c.kind) AND secret.is_current
CROSS JOIN LATERAL (SELECT CASE WHEN NOT c.does_not_expire AND secret.id IS NOT NULL
  THEN c.changed_at + make_interval(secs => extract(epoch FROM r.expires_after)) END) AS expiry (at)
CROSS JOIN LATERAL (SELECT CASE WHEN c.locked THEN 'infinity' WHEN c.locked_until > now() THEN c.locked_until END) AS lock (until);
