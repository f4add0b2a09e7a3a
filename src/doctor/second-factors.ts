import type { Queryable } from '../postgres/database.js';
import { type Finding, fault } from './finding.js';

const NOT_ENROLLED = `
  SELECT alias FROM vmgate.users u, vmgate.settings s
  WHERE s.require_second_factor AND u.active AND (u.is_admin OR u.is_helpdesk)
    AND NOT EXISTS (SELECT FROM vmgate._second_factors WHERE user_id = u.id) ORDER BY alias`;

/** Until they enroll, the password alone is as good as it was. */
export async function checkSecondFactors(database: Queryable): Promise<Finding[]> {
  const aliases = (await database.query<{ alias: string }>(NOT_ENROLLED)).map(({ alias }) => alias);
  if (aliases.length === 0) return [];
  return [
    fault(
      'second factor',
      `it is required, and these have not enrolled an app: ${aliases.join(', ')}`,
      'Have each sign in to the console. Do so for a script’s user too, and give the script a token.',
    ),
  ];
}
