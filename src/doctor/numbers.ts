import type { Queryable } from '../postgres/database.js';
import { type Finding, fault } from './finding.js';

const SHARED = `
  SELECT string_agg(format('%s (%s)', written, alias), ', ' ORDER BY digits) AS holders
  FROM vmgate._numbers JOIN vmgate.users ON id = user_id GROUP BY key, context HAVING count(DISTINCT user_id) > 1 ORDER BY 1`;

/** Two users can have one number only from an earlier release, or from before `country_code` was changed. */
export const checkNumbers = async (database: Queryable): Promise<Finding[]> =>
  (await database.query<{ holders: string }>(SHARED)).map(({ holders }) =>
    fault(
      'numbers',
      `these are one number, which several users have: ${holders}`,
      'Remove it from all but one of them.',
    ),
  );
