/** What `vmgate doctor` asks the database. */
import type { Queryable } from './database.js';

const names = async (database: Queryable, sql: string): Promise<string[]> =>
  (await database.query<{ name: string }>(sql)).map(({ name }) => name);

export const directoryAliases = (database: Queryable): Promise<string[]> =>
  names(database, 'SELECT alias AS name FROM vmgate.users WHERE directory AND active ORDER BY 1');

export const uselessExemptions = (database: Queryable): Promise<string[]> =>
  names(
    database,
    'SELECT name FROM vmgate.settings, unnest(exempt_sources) AS name WHERE NOT vmgate._can_match_a_source(name)',
  );

/** Values that were stored before there was a limit on them, or that came from a centre. */
export const valuesBeyondLimits = (database: Queryable): Promise<{ place: string; fault: string; advice: string }[]> =>
  database.query(`
    SELECT format('the rule %s', name) AS place, fault, advice FROM vmgate.authentication_rules r, vmgate._beyond_limits(to_jsonb(r))
    UNION ALL SELECT 'settings', fault, advice FROM vmgate.settings s, vmgate._beyond_limits(to_jsonb(s)) ORDER BY 1, 2`);

/** Help-desk roles that have members, and work both here and in another database. */
export const sharedHelpDesks = (database: Queryable): Promise<string[]> =>
  names(
    database,
    `SELECT quote_ident(rolname) AS name FROM pg_roles r
     WHERE rolname ~ '^vmgate_helpdesk' AND has_function_privilege(r.oid, 'vmgate.reset_pin(text)', 'EXECUTE')
       AND (rolcanlogin OR EXISTS (
         SELECT FROM pg_auth_members m JOIN pg_roles member ON member.oid = m.member WHERE m.roleid = r.oid AND NOT member.rolcreaterole))
       AND (SELECT count(DISTINCT dbid) FROM pg_shdepend WHERE refobjid = r.oid AND classid = 'pg_proc'::regclass) > 1`,
  );
